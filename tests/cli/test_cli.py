import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import require

import hinv
from hinv._cli import main
from hinv._cli.messages import as_flags

COMMAND = [sys.executable, "-m", "hinv"]


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return lambda *words: (main(words), *capfd.readouterr())


def test_report(run):
    require("matplotlib")
    status, out, err = run("report", "gamma(2.5)", "--plot", "errors.png")
    assert (status, err) == (0, "")
    assert all(word in out for word in ("passed", "intervals", "set-up", "u-error", hinv.backend()))
    assert os.path.getsize("errors.png") > 10_000


def test_options_reach_the_table(run):
    words = ["--order", "3", "--u-resolution", "1e-8", "--domain", "-inf", "-1e-3", "--json"]
    status, out, _ = run("report", "t(df=3, loc=-1)", *words)
    expected = hinv.NumericalInverse(stats.t(3, -1), 3, 1e-8, domain=(-np.inf, -1e-3)).report()
    assert status == 0
    assert json.loads(out)["max_error"] == expected.max_error


def test_failed_report_exits_1(run):
    status, out, _ = run("report", "norm(1e-9)", "--reference", "mpmath:ncdf")
    assert status == 1
    assert "3.99e-10" in out


@pytest.mark.parametrize("target", [None, "x.npy", "x.csv", "x.txt"])
def test_sample_equals_rvs(run, normal, target):
    status, out, err = run(
        "sample", "norm", "-n", "7e4", "--seed", "5", *["-o", target] * bool(target)
    )
    found = np.load(target) if target == "x.npy" else np.loadtxt(target or out.splitlines())
    assert (status, err) == (0, "")
    assert np.array_equal(found, normal.rvs(70_000, 5))


def test_quasi_random_samples(run, normal):
    run("sample", "norm", "-n", "131072", "--seed", "5", "--qmc", "sobol", "-o", "x.npy")
    assert np.array_equal(np.load("x.npy"), normal.qrvs(2**17, random_state=5))
    out = run("sample", "uniform", "-n", "64", "--qmc", "halton")[1]
    assert sorted(int(64 * float(line)) for line in out.split()) == list(range(64))


def test_sample_streams(run):
    tracemalloc.start()
    assert run("sample", "norm", "-n", "4e6", "-o", "x.npy")[0] == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6 < os.path.getsize("x.npy")


def test_module_and_saved_file_as_spec(run, tmp_path):
    (tmp_path / "my_laws.py").write_text(
        "import hinv\ndie = hinv.Distribution.from_weights([2, 4], [1, 3])"
    )
    assert run("build", "my_laws:die", "-o", "die.npz")[0] == 0
    assert set(run("sample", "die.npz", "-n", "50", "--seed", "1")[1].split()) == {"2", "4"}
    assert "--reference" in run("report", "die.npz")[2]
    assert run("report", "die.npz", "--reference", "my_laws:die")[0] == 0
    assert "--order cannot" in run("sample", "die.npz", "-n", "1", "--order", "3")[2]


@pytest.mark.parametrize(
    ("words", "cue"),
    [
        (["report", "gama(2)"], "Did you mean gamma"),
        (["reprot", "norm"], "Did you mean report"),
        (["report", "norm", "--jsn"], "Did you mean --json"),
        (["report", "gamma"], "takes (a, loc=0, scale=1)"),
        (["report", "gamma(-1)"], "invalid parameters"),
        (["report", "gamma(2"], "Cannot read"),
        (["report", "norm(open('made', 'w'))"], "literal"),
        (["report", "norm().rvs()"], "Cannot read"),
        (["report", "norm(" + "-" * 5000 + "1)"], ""),
        (["report", "absent_module:law"], "Cannot import"),
        (["report", "math:sinn"], "Did you mean sin"),
        (["report", "absent.npz"], "absent.npz"),
        (["report", "norm", "--domain", "2", "1"], "reversed"),
        (["sample", "norm", "-n", "1.5"], "count"),
        (["sample", "norm", "-n", "-3"], "count"),
        (["sample", "norm", "-n", "nan"], "count"),
        (["report", "gamma(1/0)"], "literal"),
        (["report", "absent/law.py:law"], "law.py"),
        (["report", "norm", "--max-intervals", "50"], "succeeds with --max-intervals "),
        (["report", "norm", "--u-resolution", "1"], "--u-resolution must be"),
        (["build", "norm", "-o", "absent/x.npz"], "absent/x.npz"),
        ([], "required"),
    ],
)
def test_mistakes_get_one_line(run, words, cue):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cue in err
    assert not os.listdir()


def test_help_does_not_load_scipy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True
    )
    assert done.returncode == 0
    assert b"sample" in done.stdout
    assert b" numpy" in done.stderr
    assert not any(
        b" " + name in done.stderr for name in (b"scipy", b"mpmath", b"matplotlib", b"dask")
    )


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_bar_and_closed_pipe():
    screen, terminal = os.openpty()
    words = [*COMMAND, "sample", "norm", "-n", "1e12"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.set_blocking(screen, False)
        with open(screen, "rb", buffering=0) as shown:
            for _ in range(2000):
                process.stdout.read(2**20)
                if text := shown.read():
                    break
            process.stdout.close()
            assert process.wait(60) == 0
            text += shown.read() or b""
    os.close(terminal)
    assert b"0%" in text
    assert b"Error" not in text


def test_fractions(run):
    words = "-n", "3", "--seed", "1"
    assert run("sample", "gamma(1/2, loc=-3/4)", *words) == run("sample", "gamma(.5, -.75)", *words)


def test_a_file_as_spec(run, tmp_path):
    (tmp_path / "my models").mkdir()
    (tmp_path / "my models" / "laws.py").write_text(
        "import hinv\nprint('hello')\n"
        "law = hinv.Distribution(pdf=lambda x: print('hello') or x, support=(0, 1))\n"
        "broken = hinv.Distribution(pdf=lambda x: y)\n"
    )
    status, out, err = run("sample", "my models/laws.py:law", "-n", "3")
    assert (status, len(out.split())) == (0, 3) and "hello" in err
    status, _, err = run("sample", "my models/laws.py:broken", "-n", "3")
    assert status == 2 and "NameError" in err and "laws.py, line 4" in err
    (tmp_path / "typo.py").write_text("\nlaw = (\n")
    assert "typo.py, line 2" in run("sample", "typo.py:law", "-n", "3")[2]


def test_remedies_are_given_as_flags():
    change = {"domain": (-1.0, np.inf), "tail_limit": (None, 1e-12), "u_resolution": 1e-8}
    assert as_flags(change) == "--domain -1 inf --tail-limit 1e-12 --u-resolution 1e-08"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_sigterm_leaves_no_draft(tmp_path):
    with subprocess.Popen(
        [*COMMAND, "sample", "norm", "-n", "1e9", "-o", "x.csv"], cwd=tmp_path
    ) as process:
        while not os.listdir(tmp_path) and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 143 and not os.listdir(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_while_numpy_loads():
    words = [sys.executable, "-X", "importtime", *COMMAND[1:], "sample", "norm", "-n", "1e9"]
    with subprocess.Popen(
        words,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job ignores it
    ) as process:
        next(line for line in process.stderr if b"numpy" in line)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 130


@pytest.mark.parametrize(
    ("words", "status", "hint"),
    [
        ("report law.py", 2, "law.py:law"),
        ("report Normal(0,1)", 2, "Normal(mu=0, sigma=1)"),
        ("sample norm -n 3 -o s.Parquet", 2, "plain text"),
        ("sample norm -n 3 -o s.csv.gz", 2, ".npy"),
    ],
)
def test_hints(words, status, hint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == status
    assert hint in capsys.readouterr().err


def test_a_reader_that_leaves_early_is_no_error():
    words = [*COMMAND, "sample", "norm", "-n", "1e8"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        float(process.stdout.readline())
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_a_file_name_that_the_pipe_cannot_spell(tmp_path):
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    for words in (
        ["build", "norm", "-o", "\u6b63.npz"],
        ["report", "\u6b63.npz", "--reference", "norm"],
    ):
        done = subprocess.run([*COMMAND, *words], cwd=tmp_path, env=narrow, capture_output=True)
        assert done.returncode == 0, done.stderr
