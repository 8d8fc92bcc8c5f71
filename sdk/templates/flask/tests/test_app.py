"""Run these with `alga-host test`. Each starts on empty storage."""

from alga_testing import run_jobs, send
from app import Handler


def test_the_page_counts_visits() -> None:
    assert "Visits: 1" in send(Handler(), "GET", "/").text()


def test_a_job_counts_a_notes_words() -> None:
    assert send(Handler(), "GET", "/notes/first").status == 404
    send(Handler(), "PUT", "/notes/first", json={"text": "hello there"})
    assert run_jobs(Handler()) == 1
    assert send(Handler(), "GET", "/notes/first").json() == {"text": "hello there", "words": 2}
