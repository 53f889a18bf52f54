"""Tables in other array libraries. validation/torch_arrays.py tries PyTorch."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats
from support import Optional, require

import hinv
from hinv.array_api import isf, ppf

jax, strict = Optional("jax"), Optional("array_api_strict")

U = np.random.default_rng(0).random(500)
POINTS = np.concatenate([U, U**5, [0, 1, 0.5, -0.1, np.nan, 1.5]])
LAWS = {
    "smooth": stats.gamma(2.5),
    "heavy": stats.cauchy(),
    "atoms": stats.poisson(4.5),
    "integer-valued pieces": stats.geom(1e-8, loc=0.5),
    "mass at infinity": hinv.Distribution.from_weights([1, np.inf], [3, 1]),
}
FAMILIES = {
    "one link": (stats.gamma, (1, 5)),
    "two ends": (lambda b: stats.beta(2, b), (1.5, 3)),
    "no end": (stats.t, (2, 5)),
    "several links": (stats.genpareto, (-0.4, 0.4)),
    "a kink": (stats.laplace_asymmetric, (0.5, 2)),
    "two parameters": (stats.beta, [(1, 3), (2, 4)]),
}


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def assert_same(found, expected):
    """A far tail takes the library's own exp and log."""
    is_far = np.minimum(POINTS, 1 - POINTS) < 2.0**-16
    np.testing.assert_array_equal(found[~is_far], expected[~is_far])
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::hinv.TailWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("name", LAWS)
def test_a_generator_gives_its_own_bits(name):
    gen, device = hinv.NumericalInverse(LAWS[name]), strict.Device("device1")
    for ours, own in ((ppf, gen.ppf), (isf, gen.isf)):
        assert_same(ours(gen, POINTS), own(POINTS))
        x = ours(gen, strict.asarray(POINTS.reshape(2, -1), device=device))
        assert x.device == device and x.shape == (2, POINTS.size // 2)
        assert_same(np.from_dlpack(x.to_device(strict.Device("CPU_DEVICE"))).ravel(), own(POINTS))
        compiled = jax.jit(functools.partial(ours, gen))(POINTS)
        assert np.allclose(compiled, own(POINTS), rtol=1e-12, atol=0, equal_nan=True)
        single = ours(gen, jax.numpy.asarray(POINTS, "float32"))
        exact = own(POINTS.astype(np.float32))
        assert single.dtype == "float32"
        assert np.allclose(
            single, exact, rtol=1e-6, atol=1 if "pieces" in name else 1e-7, equal_nan=True
        )


def test_the_gradient_in_u_holds_at_the_fold_and_is_finite_at_the_ends(normal):
    u = np.append(U, 0.5)
    for quantile, sign in ((ppf, 1), (isf, -1)):
        slope = jax.vmap(jax.grad(functools.partial(quantile, normal)))
        assert np.allclose(sign * slope(u) * stats.norm.pdf(special.ndtri(u)), 1, rtol=1e-7)
        assert np.isfinite(slope(POINTS[:-3])).all() and np.isnan(slope(POINTS[-3:])).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_and_its_reparameterised_gradient(name):
    make, ranges = FAMILIES[name]
    fam, ends, u = hinv.Family(make, ranges), np.reshape(ranges, (-1, 2)) * 1.0, np.append(U, 0.5)
    theta = np.random.default_rng(1).uniform(*ends.T, (u.size, len(ends))).T
    theta[:, :2] = ends

    def given(each):
        return each if len(ends) > 1 else each[0]

    assert np.allclose(isf(fam, u, given(theta)), fam.isf(u, given(theta)), rtol=1e-13, atol=1e-14)
    on_device = given([strict.asarray(each) for each in theta])
    assert np.allclose(
        np.from_dlpack(ppf(fam, strict.asarray(u), on_device)), fam.ppf(u, given(theta))
    )
    assert np.array_equal(
        ppf(fam, np.array([0.0, 1]), given(ends[:, 1])), fam.ppf([0, 1], given(ends[:, 1]))
    )
    assert np.isnan(ppf(fam, 0.5, given(ends[:, 1] + 1)))
    single = ppf(fam, u.astype(np.float32), given(theta.astype(np.float32)[:, 2:3]))
    assert single.dtype == np.float32
    assert np.allclose(
        single, fam.ppf(u.astype(np.float32), given(theta[:, 2:3])), rtol=2e-5, atol=2e-6
    )

    slopes = jax.jit(jax.vmap(jax.grad(lambda p, t: ppf(fam, p, given(t)), (0, 1)), (0, 1)))(
        u, theta
    )
    step = 1e-5 * np.eye(len(ends))[0][:, None]
    assert np.allclose(slopes[0] * make(*theta).pdf(make(*theta).ppf(u)), 1, rtol=1e-6)
    exact = (make(*theta + step).ppf(u) - make(*theta - step).ppf(u)) / 2e-5
    assert np.allclose(slopes[1][:, 0], exact, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "cue"),
    [
        (lambda gen: ppf(stats.norm(), U), "NumericalInverse"),
        (lambda gen: ppf(gen, U, 2.0), "takes none"),
        (lambda gen: ppf(gen, np.arange(2)), "float32 or float64"),
        (lambda gen: ppf(hinv.Family(stats.poisson, (1, 2)), U, 1.5), "counts"),
    ],
)
def test_bad_arguments(normal, call, cue):
    with pytest.raises(TypeError, match=cue):
        call(normal)


def test_a_double_u_keeps_its_tail_beside_a_single_parameter():
    x = ppf(hinv.Family(stats.gamma, (1, 5)), np.array([1 - 1e-9]), jax.numpy.array(2.0))
    assert float(x[0]) == pytest.approx(stats.gamma.isf(1e-9, 2), rel=1e-3)


def test_no_nan_arises_from_good_points(normal):
    with jax.debug_nans(True):
        assert ppf(normal, jax.numpy.array([0, 0.5, 1])).tolist() == pytest.approx(
            [-np.inf, 0, np.inf], abs=1e-6
        )


def test_a_sharded_array():
    require("jax")
    script = """if True:
        import jax, numpy, scipy.stats, hinv
        mesh = jax.sharding.Mesh(numpy.array(jax.devices()), ("a",))
        sharding = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec("a"))
        u = jax.device_put(jax.numpy.full(4, 0.975), sharding)
        print(hinv.array_api.ppf(hinv.NumericalInverse(scipy.stats.norm()), u)[3])
    """
    two_devices = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=two_devices)
    assert float(printed) == pytest.approx(1.959964, abs=1e-5)
