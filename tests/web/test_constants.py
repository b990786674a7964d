"""Numbers that both the pages and the library need."""

from eupnea.engine.observation import CLEAR_QUALITY
from eupnea_server.web.pages import BOARD_FILES


def test_board_calls_uncertain_what_the_engine_does_not_call_clear():
    assert f"const CLEAR_QUALITY = {CLEAR_QUALITY};" in (BOARD_FILES / "live" / "vitals.js").read_text(encoding="utf-8")
