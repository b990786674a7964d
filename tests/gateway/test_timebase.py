"""From monotonic time to true time, on clocks that the test moves."""

from types import SimpleNamespace

import msgspec
import numpy as np
import pytest

from eupnea.clock import Clock
from eupnea_gateway.timing.eras import Era, Sighting
from eupnea_gateway.timing.rate_fit import Line
from eupnea_gateway.timing.timebase import Timebase

NOW_S = 1_800_000_000.0
IN_1970, SLOW, RIGHT = 50 - NOW_S, -600.0, 0.0


class Machine(Clock):
    def __init__(self, wall_error_s, drift=0.0):
        self.true_s, self.drift, self.boots, self.timebase = NOW_S, drift, 0, SimpleNamespace(eras=[])
        self.wearable_boot = 1
        self.boot(wall_error_s)

    def monotonic_s(self):
        return 30 + (self.true_s - self.booted_s) * (1 + self.drift)

    def unix_s(self):
        return self.booted_s + self.monotonic_s() - 30 + self.wall_error_s

    def boot(self, wall_error_s, off_for_s=0):
        self.true_s += off_for_s
        self.booted_s, self.wall_error_s = self.true_s, wall_error_s
        self.boots += 1
        self.start_gateway()

    def start_gateway(self):
        saved = msgspec.json.decode(msgspec.json.encode(self.timebase.eras), type=list[Era])
        self.timebase = Timebase(self, saved, f"boot {self.boots}")

    def record(self, duration_s):
        """Returns a function that gives the error of this moment's stamp, and whether it is a guess."""
        for step_s in (5, duration_s - 5):
            self.true_s += step_s
            line = Line(round((self.true_s - NOW_S) * 51), self.monotonic_s(), 1 / 51.001)
            self.timebase.note({"bed": Sighting(self.wearable_boot, line)})
        era_id, at_s, true_s = self.timebase.era.id, self.monotonic_s(), self.true_s

        def outcome():
            era = self.timebase.era_of(era_id)
            assert self.timebase.is_final(era, at_s)
            return era.unix_s(at_s) - true_s, era.guessed

        return outcome

    def hear_server(self, out_s=0.01, back_s=0.01, server_error_s=0.0):
        sent_s = self.monotonic_s()
        self.true_s += out_s + back_s
        self.timebase.observe(self.true_s - back_s + server_error_s, sent_s, self.monotonic_s())
        self.timebase.extend()


def is_true(outcome, within_s=0.05):
    error_s, guessed = outcome()
    return abs(error_s) < within_s and not guessed


@pytest.mark.parametrize("wall_error_s", [IN_1970, SLOW, 3600, RIGHT])
@pytest.mark.parametrize("ntp_comes", [True, False])
def test_samples_from_before_the_clock_was_known_land_at_their_true_time(wall_error_s, ntp_comes):
    """guysoft/OctoPi#606, rfmoz/tuptime#33; with a restart of the gateway in between."""
    machine = Machine(wall_error_s)
    early = machine.record(300)
    assert not machine.timebase.is_final(machine.timebase.era, machine.monotonic_s())
    machine.start_gateway()
    machine.wall_error_s *= not ntp_comes
    late = machine.record(300)
    machine.hear_server()
    assert is_true(early)
    assert is_true(late)
    assert machine.timebase.wall_error_s == pytest.approx(machine.wall_error_s, abs=0.05)


@pytest.mark.parametrize("wall_error_s", [IN_1970, SLOW])
def test_a_wearable_that_counts_through_two_offline_reboots_carries_the_time_across(wall_error_s):
    machine = Machine(wall_error_s)
    outcomes = []
    for _ in range(2):
        outcomes.append(machine.record(300))
        machine.boot(wall_error_s, off_for_s=1800)
    machine.record(10)
    machine.hear_server()
    assert all(is_true(outcome, within_s=0.2) for outcome in outcomes)


@pytest.mark.parametrize(
    ("first_error_s", "corrected", "second_error_s", "known"),
    [
        pytest.param(RIGHT, False, RIGHT, True, id="a battery-backed clock"),
        pytest.param(IN_1970, True, IN_1970, True, id="NTP came, the server did not"),
        pytest.param(IN_1970, False, IN_1970, False, id="never any clock"),
        pytest.param(IN_1970, False, RIGHT, False, id="a clock only after the reboot"),
        pytest.param(SLOW, False, 2 * SLOW, False, id="a clock restored from a file"),
    ],
)
def test_with_no_wearable_to_carry_it_time_is_true_or_is_marked_as_a_guess(
    first_error_s, corrected, second_error_s, known
):
    machine = Machine(first_error_s)
    outcome = machine.record(300)
    machine.wall_error_s *= not corrected
    machine.record(10)
    machine.wearable_boot += 1
    machine.boot(second_error_s, off_for_s=600)
    machine.record(70)
    machine.hear_server()
    error_s, guessed = outcome()
    assert is_true(outcome) if known else guessed and abs(error_s) < 620


def test_a_reboot_during_an_outage_keeps_the_time_heard_before_it():
    machine = Machine(IN_1970)
    machine.hear_server()
    outcome = machine.record(3600)
    machine.wearable_boot += 1
    machine.boot(IN_1970, off_for_s=600)
    assert is_true(outcome)


@pytest.mark.parametrize("drift", [-60e-6, 60e-6])
def test_a_weeks_drift_is_spread_over_the_outage_and_stamps_already_given_stay(drift):
    machine = Machine(IN_1970, drift)
    machine.hear_server()
    given = machine.record(10)
    stamp = given()
    days = [machine.record(86400) for _ in range(7)]
    machine.start_gateway()
    machine.hear_server()
    assert given() == stamp
    assert all(is_true(day) for day in days), "uncorrected, the last would be 36 s off"
    assert len(machine.timebase.eras) == 1


def test_slow_and_lopsided_answers_neither_step_time_nor_put_it_in_the_future():
    random = np.random.default_rng(1)
    machine = Machine(IN_1970, drift=40e-6)
    machine.hear_server()
    given = []
    for _ in range(2000):
        outcome = machine.record(5)
        machine.hear_server(*random.exponential(0.05, 2) + 8 * (random.random(2) < 0.02))
        given.append((outcome, outcome()))
    assert len(machine.timebase.eras) == 1
    assert all(outcome() == first and -0.2 < first[0] < 0.1 for outcome, first in given)


@pytest.mark.parametrize("step_s", [-600, 600])
def test_a_step_of_the_servers_clock_begins_a_new_era_and_leaves_the_old_one_be(step_s):
    machine = Machine(RIGHT)
    machine.hear_server()
    before = machine.record(10)
    machine.hear_server(server_error_s=step_s)
    after = machine.record(10)
    assert is_true(before)
    assert after()[0] == pytest.approx(step_s, abs=0.05)


@pytest.mark.parametrize("server_s", [60.0, float("nan"), float("inf"), -1.0])
def test_a_server_with_no_clock_is_not_believed(server_s):
    timebase = Machine(RIGHT).timebase
    timebase.observe(server_s, 30, 30)
    assert not timebase.is_fresh
