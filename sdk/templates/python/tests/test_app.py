"""Run these with `alga-host test`. Each starts on empty storage."""

from alga_testing import send
from app import Handler, notes


def test_visits_are_counted() -> None:
    notes.put("visits", 41)
    assert send(Handler(), "GET", "/").json() == {"visits": 42}


def test_a_note_is_kept() -> None:
    assert send(Handler(), "GET", "/notes/first").status == 404
    send(Handler(), "PUT", "/notes/first", json={"text": "hello"})
    assert send(Handler(), "GET", "/notes/first").json() == {"text": "hello"}
