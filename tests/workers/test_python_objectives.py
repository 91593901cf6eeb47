import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gradfan_core.errors import ConfigError
from gradfan_workers.preflight import preflight
from tests.servers import wait_until
from tests.workers.bench import OUTPUT_BYTES

FAULTY = """
    import ctypes, os, re, sys

    def f(x):
        print("fault", int(x[0]))
        match x[0]:
            case 1: raise ValueError("the mesh is tangled\\nat cell 7")
            case 2: ctypes.string_at(0)
            case 3: os._exit(3)
            case 4: sys.exit("gave up")
            case 5: return float("nan")
            case 6: return [[1, 2], [3]]
            case 7: raise KeyboardInterrupt
            case 8: re.match("(a+)+$", "a" * 80 + "b")
        return 2 * x[0]
"""


def test_each_kind_of_fault_fails_its_own_evaluation_only(bench):
    answers = bench.answers(bench.python(FAULTY), 10, 1, 11, 2, 12, 3, 13, 4, 5, 6, 7, 14)

    assert [answer for answer in answers if isinstance(answer, float)] == [20, 22, 24, 26, 28]
    failures = [answer for answer in answers if not isinstance(answer, float)]
    assert [failure.cause for failure in failures] == [
        *["exception", "crash", "crash", "exception", "output", "output", "exception"]
    ]
    assert [failure.output.splitlines()[0] for failure in failures] == [f"fault {n}" for n in range(1, 8)]
    raised, segfault, exited = failures[:3]
    assert raised.message == "ValueError: the mesh is tangled"
    assert f'File "{bench.folder / "model.py"}", line 6, in f' in raised.output
    assert (segfault.exit_code, exited.exit_code) == (-11, 3)
    assert "SIGSEGV" in segfault.message
    assert 'model.py", line 7 in f' in segfault.output
    assert not any("gradfan_workers" in failure.output for failure in failures)


def test_a_timeout_ends_code_that_holds_the_gil_and_says_where_it_was(bench):
    before, stuck, after = bench.run(bench.python(FAULTY, timeout=1), 10, 8, 11)

    assert (before.answer, stuck.answer.cause, after.answer) == (20, "timeout", 22)
    assert stuck.seconds >= 1
    assert 'model.py", line 13 in f' in stuck.answer.output


def test_the_timeout_counts_neither_loading_nor_earlier_runs(bench):
    source = "import time\ntime.sleep(1.1)\ndef f(x): time.sleep(0.2); return 1.0"

    assert bench.answers(bench.python(source, timeout=1), *range(6)) == [1] * 6


def test_no_run_starts_once_the_budget_is_spent_but_the_first_always_does(bench):
    definition = bench.python("import time\ndef f(x): time.sleep(0.05); return x[0]")

    assert len(bench.run(definition, 1, 2, 3, budget=0)) == 1
    assert len(bench.run(definition, *range(50), budget=0.12)) <= 3


def test_stopping_keeps_the_runs_that_had_finished(bench):
    definition = bench.python("""
        import os, time
        def f(x):
            if x[0] == 3:
                print(os.getpid(), file=open(os.environ["PIDS"], "a"), flush=True)
                time.sleep(600)
            return x[0]
    """)
    with ThreadPoolExecutor() as thread:
        running = thread.submit(bench.answers, definition, 1, 2, 3, 4)
        wait_until(bench.pids)
        bench.stop.set()

        assert running.result() == [1, 2]
    assert bench.survivors() == []
    bench.stop.clear()
    assert bench.answer(definition, 4) == 4


def test_a_flood_of_output_neither_blocks_nor_is_kept_whole(bench):
    definition = bench.python("""
        import os, sys
        def f(x):
            assert sys.stdin.read() == ""
            for _ in range(300):
                os.write(1, bytes(range(256)) * 400)
            print("the last words", file=sys.stderr)
            return 1 / int(x[0])
    """)
    value, failure = bench.answers(definition, 1, 0)

    assert value == 1
    assert "the last words" in failure.output
    assert failure.output.endswith("ZeroDivisionError: division by zero\n")
    assert len(failure.output.encode()) <= OUTPUT_BYTES


def test_a_large_answer_arrives_whole(bench):
    definition = bench.python("import numpy as np\ndef f(x): return np.arange(10**6) * x[0]")

    assert np.array_equal(bench.answers(definition, 1, 2), [np.arange(10**6), 2 * np.arange(10**6)])


def test_a_simulator_may_change_its_input_its_folder_and_its_streams(bench):
    bench.write("offset.txt", "1")
    definition = bench.python("""
        import os, sys
        def f(x):
            x -= float(open("offset.txt").read())
            os.chdir("/")
            sys.stdout.close()
            if os.fork() == 0:
                sys.exit()
            os.wait()
            return x @ x
    """)

    assert bench.answers(definition, [3, 4], [3, 4]) == [13, 13]


@pytest.mark.parametrize("signature", ["x, seed", "x, *, seed", "x, steps=100, seed=0", "x, seed, /"])
def test_a_seeded_function_gets_the_seed(bench, signature):
    definition = bench.python(f"def f({signature}): return seed if type(seed) is int else None", seeded=True)

    assert bench.answer(definition, seed=41) == 41


def test_declared_outputs_fix_the_shape_and_the_order(bench):
    source = "def f(x): return [{'b': 2, 'note': 'ok', 'a': 1}, [1, 2], {'a': 1}, [1, 2, 3], 1][int(x[0])]"
    by_name, in_order, lacking, longer, _ = bench.answers(bench.python(source, outputs=["a", "b"]), *range(5))

    assert list(by_name.items()) == list(in_order.items()) == [("a", 1), ("b", 2)]
    assert "no 'b'" in lacking.message
    assert "a sequence of 3, but 2 outputs" in longer.message
    assert bench.answers(bench.python(source, outputs=["a"]), 0, 2, 4) == [1, 1, 1]


def test_named_parameters_can_be_read_by_name_or_by_position(bench):
    definition = bench.python("def f(x): return x['C'] - x[0]", parameters=["R", "C"])

    assert bench.answer(definition, [1, 10]) == 9


def test_the_environment_has_its_settings_and_as_many_threads_as_cpus_but_no_token(bench):
    definition = bench.python(
        """
        import os
        def f(x):
            started_with = open("/proc/self/environ").read() if os.path.exists("/proc/self") else ""
            assert "secret" not in str(os.environ) + started_with
            return [float(os.environ[name]) for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MESH")]
        """,
        cpus=3,
        env={"MESH": 40},
    )

    assert bench.answer(definition).tolist() == [3, 3, 40]


def test_blas_starts_no_more_threads_than_cpus(bench):
    definition = bench.python("""
        import numpy as np, psutil
        def f(x):
            np.ones((300, 300)) @ np.ones((300, 300))
            return psutil.Process().num_threads()
    """)

    assert bench.answer(definition) == 1


def test_two_slots_do_not_draw_the_same_noise(bench):
    definition = bench.python("""
        import random, numpy as np
        rng = np.random.default_rng(0)
        np.random.seed(0), random.seed(0)
        DATA = rng.normal()
        def f(x): return [DATA, rng.normal(), np.random.normal(), random.random()]
    """)
    first = bench.answer(definition)
    bench.runner.close()

    assert (first == bench.answer(definition)).tolist() == [True, False, False, False]


def test_a_few_objectives_stay_loaded_and_the_oldest_makes_way(bench):
    definitions = [bench.python("import os\ndef f(x): return os.getpid()", version=n) for n in range(5)]
    pids = [bench.answer(definition) for definition in definitions]

    assert bench.answer(definitions[1]) == pids[1]
    assert bench.answer(definitions[0]) != pids[0]


def test_a_process_that_died_while_idle_costs_no_evaluation(bench):
    definition = bench.python("import os\ndef f(x): return os.getpid()")
    first = int(bench.answer(definition))
    os.kill(first, 9)
    wait_until(lambda: not list(bench.work.glob("running-*")))

    assert isinstance(bench.answer(definition), float)


def test_closing_lets_an_idle_simulator_flush_its_files(bench):
    bench.answer(bench.python("log = open('log.txt', 'w')\ndef f(x): return log.write('ran')"))
    bench.runner.close()

    assert (bench.folder / "log.txt").read_text() == "ran"


@pytest.mark.parametrize("source", ["import no_such_solver\nf = sum", "def f(x): import no_such_solver"])
def test_a_node_that_lacks_a_package_says_which_node_and_what(bench, source):
    definition = bench.python(source)
    shutil.rmtree(bench.folder)

    for failure in bench.answers(definition, 1, 2):
        assert failure.cause == "setup"
        assert "node node-7 lacks the Python module 'no_such_solver'" in failure.message


def test_preflight_reports_every_objective_that_cannot_be_loaded(bench):
    sources = {
        "def f(x):\n  return (": "SyntaxError",
        "SIZE = 1 / 0": "    SIZE = 1 / 0\n",
        "import os; os.abort()": "SIGABRT",
        "def g(x): pass": "model.py has no 'f': it defines ['g']",
        "f = 3": "is not a function",
        "def f(x): pass": "is called as f(x, seed)",
    }
    with pytest.raises(ConfigError, match=r"objectives\.model\.python") as raised:
        preflight([bench.python(source, seeded=True) for source in sources])

    assert [text for text in sources.values() if text not in str(raised.value)] == []
    preflight([bench.python("f = sum"), bench.define(command=["only-on-the-workers"])])
