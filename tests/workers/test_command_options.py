"""What goes into a command, and how its run is judged."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gradfan_core.errors import ConfigError
from gradfan_core.outputs import tabulate
from gradfan_workers.programs.templates import write_number

GAIN = [{"name": "gain", "regex": r"gain = (\S+)"}]
SERIES = {"name": "cp", "column": 1, "match": "all"}
finite = st.floats(allow_nan=False, allow_infinity=False)


@given(finite)
def test_a_number_is_written_exactly_and_twelve_digits_fit_twenty_characters(value):
    short = float(f"{value:.11e}")

    assert float(write_number(value)) == value
    assert "." in write_number(value)
    assert len(write_number(short)) <= 20


@given(st.floats(1, 10), st.integers(-12, 16), st.sampled_from([1, -1]))
def test_a_long_number_that_is_cut_to_twenty_characters_keeps_its_size(mantissa, power, sign):
    value = sign * mantissa * 10.0**power

    assert float(write_number(value)[:20]) == pytest.approx(value, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("comment", "encoding"), [("Тое Семум", "cp1251"), ("20 °C", "latin-1"), ("日本語の表", "shift_jis")]
)
def test_a_template_keeps_the_bytes_of_its_code_page(bench, comment, encoding):
    bench.write("deck.in", f"* {comment}\nR = {{{{ R }}}} {comment}\n".encode(encoding))

    failure = bench.answer(bench.shell("exit 1", templates={"deck": "deck.in"}, parameters=["R"]), 4700)

    assert Path(failure.folder, "deck").read_bytes() == f"* {comment}\nR = 4700.0 {comment}\n".encode(
        encoding
    )


def test_a_name_in_a_latin_1_template_is_filled_and_one_in_another_code_page_is_refused(bench):
    keys = {"command": ["cat", "deck"], "templates": {"deck": "deck.in"}, "parameters": ["µ", "Ж"]}
    bench.write("deck.in", "{{\u00a0µ }}".encode("latin-1"))
    assert bench.answer(bench.define(**keys), [3, 4]) == 3

    bench.write("deck.in", "{{ Ж }}".encode("cp1251"))
    with pytest.raises(ConfigError, match="is no parameter"):
        bench.define(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"stdin": "typed", "templates": {"typed": "typed.in"}, "protocol": "template"},
        {"stdin": "typed.in"},
        {"stdin": "typed.in", "files": ["*"]},
    ],
)
def test_stdin_is_a_template(bench, keys):
    bench.write("typed.in", "{{ R }}\n")

    assert bench.answers(bench.define(command=["cat"], parameters=["R"], **keys), 1, 2) == [1, 2]


def test_stdin_may_be_binary_and_an_edit_to_it_is_noticed(bench):
    bench.write("mesh", b"\r\n\0\xff" * 3 + b"mesh" * 9)
    definition = bench.shell("echo [{{ R }}, $(wc -c)]", parameters=["R"], stdin="mesh")
    assert bench.answer(definition, 1).tolist() == [1, 48]

    bench.write("mesh", b"finer")
    assert definition.reload().fingerprint != definition.fingerprint


@pytest.mark.parametrize(
    ("stdin", "expected"),
    [("absent", "stdin: there is no file"), ("plain", "x cannot reach"), ("typo", "typo, line 1: {{ r }}")],
)
def test_a_mistake_in_stdin_is_found_before_anything_runs(bench, stdin, expected):
    bench.write("plain", "quit")
    bench.write("typo", "{{ r }}")

    with pytest.raises(ConfigError, match=expected):
        bench.define(command=["cat"], parameters=["R"], stdin=stdin)


def test_fail_on_fails_a_run_whose_outputs_are_there_and_quotes_the_line(bench):
    script = """echo gain = 1; case {{ R }} in
        1.0) echo ' VISCAL:  Convergence failed';; 2.0) echo 'Fatal 7' >&2;; 3.0) echo Fatal; exit 3;; esac"""
    definition = bench.shell(script, parameters=["R"], outputs=GAIN, fail_on=["Convergence failed", "^Fatal"])
    value, on_stdout, on_stderr, with_code = bench.answers(definition, 0, 1, 2, 3)

    assert value == 1
    assert (on_stdout.cause, "'VISCAL:  Convergence failed'" in on_stdout.message) == ("output", True)
    assert "'Fatal 7'" in on_stderr.message
    assert with_code.message.startswith("sh exited with code 3, and printed 'Fatal'")


def test_a_bad_exit_with_valid_results_says_so_and_its_remedy_works(bench):
    script = "echo gain = 0.7; exit 3"
    failure = bench.answer(bench.shell(script, outputs=GAIN))

    assert (failure.cause, failure.exit_code) == ("exit", 3)
    assert "though its outputs could be read (gain = 0.7)" in failure.message
    assert failure.message.endswith("success_codes = [0, 3]")
    assert bench.answer(bench.shell(script, outputs=GAIN, success_codes=[0, 3])) == 0.7


def test_a_vector_has_an_entry_for_each_match_among_the_other_outputs(bench):
    definition = bench.shell("seq 2; echo gain = 7", outputs=[SERIES, *GAIN])

    assert definition.problem.outputs is None
    assert list(bench.answer(definition).items()) == [("cp[0]", 1), ("cp[1]", 2), ("gain", 7)]
    assert bench.answer(bench.shell("echo 5", outputs=[SERIES])) == {"cp[0]": 5}


def test_a_run_whose_vector_has_another_length_fails_and_says_so(bench):
    definition = bench.shell("seq {{ n }}", parameters=["n"], outputs=[SERIES])

    values = tabulate(bench.answers(definition, 100, 99, 100), None)

    assert values.ok.tolist() == [True, False, True]
    assert "99" in values.failures[1].message
    assert "100" in values.failures[1].message


def test_nothing_that_a_run_printed_or_wrote_is_left(bench):
    assert bench.answer(bench.shell("seq 100000 | tee big | tee /dev/stderr")) == 100000
    assert [path for path in bench.work.rglob("*") if path.is_file() and path.stat().st_size > 10000] == []
