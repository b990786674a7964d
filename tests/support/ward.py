"""Staff, wards and made-up engine results, for tests of access and alarms."""

from eupnea.engine.results import Event, EventKind, Reading, Step, Withheld
from tests.support.records import get

PASSWORD = "correct horse battery"


async def create(client, path, **body):
    answer = await client.post(path, json=body)
    assert answer.is_success, answer.text
    return answer.json()


async def items(client, path, **query):
    return (await get(client, path, **query))["items"]


async def client_with_role(server, role, name=None, **more):
    return server.client((await create(server.api, "/tokens", name=name or role, role=role, **more))["token"])


async def signed_in(server, **credentials):
    """A client that behaves as the board does: it keeps the cookie and sends the CSRF token."""
    browser = server.client()
    browser.headers["X-CSRF-Token"] = (await create(browser, "/session", **credentials))["csrf_token"]
    return browser


def steps(start_s, *stretches):
    """A step every 5 s after `start_s`. A stretch is (duration_s, what): a rate, a Withheld, "pause" or fields."""
    made, t_s = [], start_s
    for duration_s, what in stretches:
        began_s = t_s
        for _ in range(duration_s // 5):
            t_s += 5
            made.append(_step(t_s, what, began_s))
    return made


def _step(t_s, what, began_s):
    if what == "pause":
        if t_s - began_s < 10:
            return Step(Reading(t_s, rr_bpm=15, excursion=1))
        return Step(Reading(t_s, rr_bpm=0, pause_s=t_s - began_s), spans=(Event(EventKind.APNEA, began_s, t_s),))
    if isinstance(what, Withheld):
        gap = (Event(EventKind.GAP, t_s - 5, t_s),) if what is Withheld.NO_DATA else ()
        return Step(Reading(t_s, withheld=what), spans=gap)
    fields = what if isinstance(what, dict) else {"rr_bpm": what, "excursion": 15 / what}
    return Step(Reading(t_s, **{"rr_bpm": 15, "excursion": 1} | fields))
