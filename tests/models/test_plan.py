"""`freshcache plan`, and the rates file."""

import json

import pytest
from click.testing import CliRunner

from freshcache.cli import main

RATES = "key,request_rate,update_rate,size\n/a,9.5,0.1,100\n/[b],3,0.25,2000\n/ü,0.1,5,100\n/d,2,0,300\n"


def plan(tmp_path, model, *flags, content=RATES):
    file = tmp_path / "rates.csv"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return CliRunner().invoke(main, ["plan", model, str(file), *flags])


@pytest.mark.parametrize(
    "command",
    [
        "delta",
        "multicast --caches 4 --max-items 2",
        "load-split",
        "load-split --caches 2",
        "load-split --loads 5,2,1",
    ],
)
def test_each_model_beats_its_baseline_in_a_table_and_in_json(tmp_path, command):
    answer = json.loads(plan(tmp_path, *command.split(), "--json").stdout)
    assert answer["cost"] <= answer["baseline"] and {row["key"] for row in answer["placement"]} == {
        "/a",
        "/[b]",
        "/d",
    }
    table = plan(tmp_path, *command.split()).output
    assert "/[b]" in table and f"{answer['cost']:.6g}" in table


def test_palap_equal_split_and_a_byte_limit(tmp_path):
    answer = json.loads(plan(tmp_path, "palap", "--capacity", "450", "--json").stdout)
    assert [row["key"] for row in answer["placement"]] == ["/a", "/d"] and answer["hit_rate"] > 11
    answer = json.loads(plan(tmp_path, "equal-split", "--caches", "4", "--json").stdout)
    assert {row["key"]: row["replicas"] for row in answer["placement"]} == {
        "/a": 3,
        "/[b]": 3,
        "/d": 4,
    }
    assert (
        json.loads(plan(tmp_path, "multicast", "--caches", "1", "--json").stdout)["baseline"]
        is None
    )


def test_loads_print_as_weights(tmp_path):
    assert (
        "server cache1:8080 weight=128;"
        in plan(tmp_path, "load-split", "--loads", "2,1", "--weights", "nginx").output
    )
    assert (
        "cache0:8080 weight 256"
        in plan(tmp_path, "load-split", "--loads", "2,1", "--weights", "haproxy").output
    )


def test_schedule_takes_a_trace(tmp_path):
    trace = "time,op,key,size\n" + "".join(
        f"{time},get,{'ab'[time // 10]},1\n" for time in range(20)
    )
    answer = json.loads(
        plan(
            tmp_path, "schedule", "--slot", "10", "--max-items", "1", "--json", content=trace
        ).stdout
    )
    assert [(row["key"], row["cached"]) for row in answer["placement"]] == [("a", [0]), ("b", [1])]
    assert answer["cost"] == pytest.approx(2 * 0.6 / 20)


@pytest.mark.parametrize(
    "saved",
    [
        RATES.encode("utf-8-sig"),
        RATES.encode("utf-16"),
        RATES.replace("\n", "\r\n"),
        RATES.replace(",", "\t"),
        RATES.replace(",", ";").replace(".", ","),
        "My rates\n\n" + RATES.replace("request_rate", "Request Rate") + ",,,\n",
        "sep=;\n" + RATES.replace(",", " ; "),
        RATES.replace("/a,9.5", '"/a","9,5"'),
    ],
    ids=range(8),
)
def test_the_file_reads_the_same_however_it_was_saved(tmp_path, saved):
    assert (
        plan(tmp_path, "delta", "--json", content=saved).output
        == plan(tmp_path, "delta", "--json").output
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        (RATES.replace("update_rate", "updates_rate"), "did you mean 'update_rate'"),
        (RATES + "/e,nan,1,1", "line 6: request_rate 'nan' is not a number"),
        (RATES + "/e,-1,1,1", "negative"),
        (RATES + "/a,1,1,1", "on line 2 already"),
        (RATES + "/e,1,5,1,1", "5 cells under 4 columns"),
        (RATES + '/e,"1,234",1,1', "thousands or a fraction"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, content, message):
    result = plan(tmp_path, "delta", content=content)
    assert result.exit_code == 1 and message in result.output


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Grand Total", "Summe", "Average", "(all)"])
def test_a_total_among_urls_is_left_out_with_a_warning(tmp_path, label):
    result = plan(tmp_path, "delta", "--json", content=f"{RATES}{label},14.6,5.35,2500\n")
    answer = json.loads(result.stdout)
    assert f"line 6: {label!r} looks like a total" in result.stderr
    assert answer.pop("warnings") and answer == json.loads(plan(tmp_path, "delta", "--json").stdout)


@pytest.mark.parametrize(
    ("rows", "warning", "keys"),
    [
        ("a,1,0.1 b,2,0.1 total,3,0.2", "it is left out", 2),
        ("a,1,0.1 b,2,0.1 total,9,0.1", "it is planned as a key", 3),
        ("/a,1,0.1 /b,2,0.1 /c,3,0.1 Yhteensä,6,0.3", "has the sum of all other rates", 4),
        ("/a,0,0.1 /b,0,0.1", "every request_rate is 0", 0),
        ("/a,90000,250 /b,70000,3", "if these are counts", 2),
        ("/a,1,0.1 /b,2,0.1 /total,3,0.2", "", 3),
        ("a,1,0.1 b,1,0.1", "", 2),
    ],
)
def test_other_rows_that_are_no_rates(tmp_path, rows, warning, keys):
    content = "\n".join(["key,request_rate,update_rate", *rows.split()])
    result = plan(tmp_path, "palap", "--json", content=content)
    assert warning in result.stderr and bool(result.stderr) == bool(warning)
    assert len(json.loads(result.stdout)["placement"]) == keys


def test_a_key_in_a_code_page_gets_a_warning(tmp_path):
    result = plan(tmp_path, "delta", content=RATES.encode("cp1252"))
    assert result.exit_code == 0 and "line 4: the key /\\xfc seems not to be UTF-8" in result.stderr
