"""Under `alga-host test`, the scenario must answer as it does in a guest."""

import asyncio
import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, make_dataclass
from pathlib import Path

import pytest
from alga_http import FetchError, fetch
from alga_storage import (
    Extension,
    Namespace,
    Request,
    Response,
    StorageError,
    Transaction,
    Write,
    json_response,
)
from alga_storage.files import Files
from alga_storage.history import get_at, history
from alga_storage.jobs import cancel_job, get_job
from alga_storage.totals import totals
from alga_testing import advance_clock, allow_origin, run_jobs, send
from app import Handler, additions, migrations, notes, quotes, secrets


def test_the_scenario_answers_as_in_a_guest() -> None:
    expected = json.loads(Path("expected.json").read_bytes())
    assert send(Handler(), "POST", "/scenario").json() == expected


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_and_tasks_share_their_tests_storage_only(threads: int) -> None:
    with ThreadPoolExecutor() as pool:
        list(pool.map(notes.increment, ["count"] * threads))
    assert asyncio.run(asyncio.to_thread(notes.increment, "count")).value == threads + 1


@pytest.fixture(scope="module")
def shared_by_tests() -> None:
    with pytest.raises(RuntimeError, match="function scope"):
        notes.get("count")


def test_a_fixture_that_tests_share_has_no_storage(shared_by_tests: None) -> None:
    assert notes.get("count") is None


def test_a_handler_gets_the_headers_that_a_guest_would() -> None:
    class Echo(Extension):
        def respond(self, request: Request) -> Response:
            answer = json_response(request.headers)
            answer.headers.append(("set-cookie", "a=b"))
            return answer

    response = send(Echo(), "GET", "/", headers={"X-Kept": "1", "Authorization": "hidden"})
    assert response.json() == [["x-kept", "1"]]
    assert response.headers == [("content-type", "application/json")]


@dataclass
class Price:
    net_cents: int


def test_every_call_takes_what_json_response_takes() -> None:
    value = {"prices": [Price(5)]}
    plain = json.loads(json_response(value).body)
    assert plain == {"prices": [{"netCents": 5}]}
    quotes.put("put", value, metadata=value)
    quotes.bulk_put([Write("bulk", value), Write("patch", {})])
    quotes.patch("patch", value)
    quotes.update("update", lambda _: value)
    Transaction().put(quotes, "transaction", value).commit()
    assert [item.value for item in quotes.scan(include_values=True)] == [plain] * 5
    assert [item.key for item in quotes.scan(metadata_filter=value)] == ["put"]
    with pytest.raises(StorageError, match="set is not JSON"):
        quotes.put("put", {1})
    for lossy in (make_dataclass("Twins", ["id", "id_"])(1, 2), Price):
        with pytest.raises(StorageError, match="JSON"):
            quotes.put("put", lossy)


def test_a_service_is_called_under_the_hosts_rules() -> None:
    origin = os.environ["SERVICE"]
    with pytest.raises(FetchError) as denied:
        fetch(origin)
    assert denied.value.reason == "denied"

    allow_origin(origin)
    secrets.put("api-key", "sk-hunter2")
    quote = send(Handler(), "POST", "/quote", json=f"{origin}/echo")
    assert quote.json()["body"] == {"symbol": "ALGA"}
    assert fetch(f"{origin}/echo", json=Price(5)).json() == {"netCents": 5}
    assert fetch(f"{origin}/echo?a=1", query={"tag": ["a", "b"], "empty": ""}).ok
    assert fetch(f"{origin}/gzip?3", query={"cursor": None}).text() == "xxx"
    with pytest.raises(StorageError, match="header 'host' cannot be sent"):
        fetch(origin, headers={"Host": "other"})


@pytest.mark.skipif("FAIL" not in os.environ, reason="it shows how a failure is reported")
def test_made_to_fail() -> None:
    assert notes.increment("count").value == 2, "on purpose"


def test_jobs_run_when_the_clock_has_moved() -> None:
    numbers = Namespace[int]("numbers")
    transaction = Transaction().put(numbers, "brief", 1, ttl_seconds=60)
    transaction.enqueue(additions, 1, delay_seconds=600).enqueue(additions, -1).commit()
    cancel_job(additions.enqueue(10))
    assert run_jobs(Handler()) == 1
    advance_clock(366 * 86_400)
    assert run_jobs(Handler()) == 3
    assert [it and it.value for it in numbers.get_many(["sum", "brief"])] == [101, None]
    done, failed = map(get_job, transaction.job_ids)
    assert done is None
    assert failed and (failed.state, failed.attempts, failed.payload) == ("failed", 2, -1)


def test_a_rewrite_goes_in_pieces_and_history_has_what_it_replaced() -> None:
    numbers = Namespace[object]("numbers")
    for n in range(100, 170):
        numbers.put(str(n), n, metadata={"n": n}, ttl_seconds=3600)
    before = numbers.put("text", "as it is").updated_at
    time.sleep(0.005)
    migrations.enqueue({"from": "1", "to": "2"})
    assert run_jobs(Handler()) == 3
    last, text = numbers.get_many(["169", "text"])
    assert last and (last.value, last.revision, last.metadata) == (338, 2, {"n": 169})
    assert last.ttl_expires_at and text and text.revision == 1
    revisions = history(numbers, "100").items
    assert [(it.value, it.ended_at is None) for it in revisions] == [(200, True), (100, False)]
    then = get_at(numbers, "164", before)
    assert then and then.value == 164 and get_at(numbers, "none", before) is None


def test_a_file_is_a_stream_and_appears_with_the_records_of_its_commit() -> None:
    reports = Files("reports")
    upload = reports.create("a.csv", content_type="text/csv")
    upload.writelines([b"a,", b"A" * 70_000, b"z"])
    assert reports.open("a.csv") is None
    done = Transaction().increment(notes, "report").file(upload).commit()
    assert [it and it.key for it in done] == ["report", "a.csv"]
    file = reports.open("a.csv")
    assert file and file.read() == b"a," + b"A" * 70_000 + b"z"
    assert file.seek(-2, os.SEEK_END) == 70_001 and file.read(5) == b"Az"
    [group] = totals(reports, "sizes").items
    assert (group.group, group.count, list(map(int, group.sums))) == (["text/csv"], 1, [70_003])


def test_no_parameter_of_a_query_is_dropped() -> None:
    class Echo(Extension):
        def respond(self, request: Request) -> Response:
            tags, absent = request.query_all("tag"), request.query_all("absent")
            return json_response([request.query, tags, absent, request.query_string])

    answer = send(Echo(), "GET", "/?tag=a&tag=b&empty=").json()
    assert answer == [{"tag": "b", "empty": ""}, ["a", "b"], [], "tag=a&tag=b&empty="]


def test_json_may_begin_with_a_byte_order_mark() -> None:
    class Echo(Extension):
        def respond(self, request: Request) -> Response:
            return Response(200, [], f"\ufeff{request.json()}".encode())

    assert send(Echo(), "POST", "/", body="\ufeff7").json() == 7
    for body in ("NaN", "[1e999]"):
        assert send(Echo(), "POST", "/", body=body).status == 400
