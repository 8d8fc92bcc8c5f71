import os

import pytest
from alga_storage import Namespace, StorageError
from alga_testing import allow_origin, send
from app import Handler

SERVICE = os.environ.get("SERVICE", "")


def test_time_zones_are_there() -> None:
    assert send(Handler(), "GET", "/zone/Europe/Berlin").text() == "2026-07-01T12:00:00+02:00"
    assert send(Handler(), "GET", "/zone/America/Indiana/Knox").text().endswith("-05:00")


def test_data_files_are_there() -> None:
    expected = ["<p>Visits: &lt;3</p>", ["index.html"], [["index.html"]], "PNG", True, 200]
    assert send(Handler(), "GET", "/files").json() == expected


def test_the_app_has_only_what_a_guest_has() -> None:
    port = SERVICE.rpartition(":")[2]
    assert send(Handler(), "GET", f"/absent?port={port}").json() == [True] * 7


def test_fetch_follows_and_unpacks() -> None:
    allow_origin(SERVICE)
    path = f"/fetch?tag=a&tag=&url={SERVICE}/redirect?/gzip?3"
    assert send(Handler(), "GET", path).json() == [200, "xxx", ["a", ""]]
    assert send(Handler(), "GET", f"{path}&manual").json()[0] == 307


def test_text_stays_as_it_is() -> None:
    answer = send(Handler(), "GET", "/text", headers={"x-name": "日本"})
    assert [answer.text(), *map(answer.header, ["x-own", "x-echo"])] == ["Zoë €", "Zoë", "日本"]


def test_an_exception_is_a_500() -> None:
    assert send(Handler(), "GET", "/throw").status == 500


def test_keys_that_json_would_merge_are_refused() -> None:
    with pytest.raises(StorageError, match="two keys"):
        Namespace[object]("notes").put("k", [{1: "a", "1": "b"}])
