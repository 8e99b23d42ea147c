import dataclasses
import pickle
import subprocess
import sys
import traceback

import numpy as np
import pytest

import swreg
from swreg._core.regression.subproblem import Kind
from swreg.losses import Absolute, Cauchy, Huber, Squared, _registry, available, check, get
from swreg.losses._registry import resolve

BUILT_IN = [Squared(), Absolute(), Huber(0.5), Cauchy(2.0)]


class Plugin(swreg.Loss):
    """The squared loss, with whichever parts are given replaced."""

    def __init__(self, values=np.square, fit=None, **flags):
        self._values, self._fit = values, fit or Squared().fit
        vars(self).update(flags)

    def __call__(self, residuals):
        return self._values(residuals)

    def fit(self, X, y, weights):
        return self._fit(X, y, weights)


class TestBuiltIn:
    def test_values(self):
        e = np.array([[0, 0.25], [-2, 4]])
        assert Squared()(e).tolist() == [[0, 0.0625], [4, 16]]
        assert Absolute()(e).tolist() == [[0, 0.25], [2, 4]]
        assert Huber(0.5)(e).tolist() == [[0, 0.03125], [0.875, 1.875]]
        assert Cauchy(2)(e) == pytest.approx(np.log([[1, 65 / 64], [2, 5]]))
        assert Cauchy()([1e200, 1]) == pytest.approx([400 * np.log(10), np.log(2)])

    @pytest.mark.parametrize("loss", BUILT_IN, ids=repr)
    def test_they_are_plain_values_that_pass_the_check(self, loss):
        assert pickle.loads(pickle.dumps(loss)) == loss == eval(repr(loss))
        assert get(loss.name, **dataclasses.asdict(loss)) == loss
        assert resolve(loss) is loss
        assert loss._native()[0] == Kind[loss.name.upper()]
        check(loss)

    @pytest.mark.parametrize("loss", [Huber, Cauchy])
    def test_bad_parameters(self, loss):
        for value in (0, -1, np.nan, np.inf):
            with pytest.raises(ValueError, match="positive and finite"):
                loss(value)
        with pytest.raises(TypeError, match="must be a number"):
            loss("1")

    @pytest.mark.parametrize("loss", BUILT_IN, ids=repr)
    def test_fit_takes_any_units_and_zero_weights(self, loss):
        X = np.column_stack([1e-15 * np.arange(6), np.full(6, 1e6)])
        y = X @ [2e15, 3e-6] + [0, 0, 50, 0, 0, 0]
        assert loss.fit(X, y, [1, 1, 0, 1, 1, 1]) == pytest.approx([2e15, 3e-6])

    def test_fit_refuses_bad_rows(self):
        with pytest.raises(ValueError, match="shapes"):
            Huber().fit([1, 2], [1, 2])
        with pytest.raises(ValueError, match="y is not finite in row 1"):
            Huber().fit([[1], [2]], [1, np.nan])
        with pytest.raises(ValueError, match="weights is negative in row 0"):
            Huber().fit([[1], [2]], [1, 2], [-1, 1])


class TestCheck:
    @pytest.mark.parametrize("checker", [check, resolve])
    @pytest.mark.parametrize(
        ("values", "message"),
        [
            (lambda e: np.maximum(0.3 * e, -0.7 * e), r"not even: loss\(.*loss\(-"),
            (lambda e: np.maximum(np.abs(e) - 0.1, 0), "not strictly increasing"),
            (lambda e: np.maximum(np.abs(e) - 1e-3, 0) ** 2, "not strictly increasing"),
            (lambda e: np.minimum(e**2, 1), "not strictly increasing"),
            (lambda e: np.minimum(np.abs(e), 5000), "not strictly increasing"),
            (lambda e: 1 - np.maximum(1 - e**2, 0) ** 3, "not strictly increasing"),
            (lambda e: e**2 / (1 + e**4), "not strictly increasing"),
            (lambda e: 1.0 * (e != 0), "not strictly increasing"),
            (lambda e: -(e**2), "not strictly increasing"),
            (np.zeros_like, "not strictly increasing"),
            (lambda e: np.sqrt(1 + e**2), r"not zero at zero: loss\(0\) = 1"),
            (lambda e: np.where(np.abs(e) > 9, np.nan, e**2), "NaN for the residual"),
            (lambda e: np.sum(e**2), "wrong shape"),
        ],
    )
    def test_broken_axioms(self, checker, values, message):
        with pytest.raises(ValueError, match=message):
            checker(Plugin(values, exact_fit=False))

    @pytest.mark.parametrize(
        ("values", "convex"),
        [
            (lambda e: np.log(np.cosh(e)), True),
            (lambda e: np.logaddexp(e, -e) - np.log(2), True),
            (lambda e: np.sqrt(1 + e**2) - 1, True),
            (lambda e: 1e4 * (np.sqrt(1 + (e / 100) ** 2) - 1), True),
            (lambda e: np.cosh(e) - 1, True),
            (lambda e: e**8, True),
            (lambda e: 1e-20 * np.abs(e), True),
            (lambda e: 1 - np.exp(-(e**2)), False),
            (lambda e: e**2 / (1 + e**2), False),
            (lambda e: np.abs(e) ** 0.99, False),
            (Cauchy(1e4), False),
        ],
    )
    def test_round_off_is_forgiven_and_false_convexity_is_not(self, values, convex):
        check(Plugin(values, convex=convex, exact_fit=False))
        if not convex:
            with pytest.raises(ValueError, match="not convex"):
                resolve(Plugin(values, convex=True, exact_fit=False))

    @pytest.mark.parametrize("checker", [check, resolve])
    @pytest.mark.parametrize(
        "loss",
        [
            Plugin(np.abs),
            Plugin(fit=lambda X, y, weights: Squared().fit(X, y)),
            Plugin(fit=lambda *rows: Squared().fit(*rows) + 0.01),
        ],
    )
    def test_a_fit_that_does_not_minimise(self, checker, loss):
        with pytest.raises(ValueError, match=r"does not minimise.*X = \[\["):
            checker(loss)

    def test_a_local_minimum_is_allowed_only_if_declared(self):
        with pytest.raises(ValueError, match="does not minimise"):
            check(Plugin(Cauchy(0.1), Cauchy(0.1).fit))
        check(Plugin(Cauchy(0.1), Cauchy(0.1).fit, exact_fit=False))

    def test_a_fit_that_needs_full_rank(self):
        loss = Plugin(fit=lambda X, y, w: np.linalg.solve(X.T * w @ X, X.T * w @ y))
        with pytest.raises(ValueError, match=r"one row|fewer rows|dependent columns"):
            check(loss)


class TestGuard:
    def test_it_stands_in_for_the_plugin(self):
        guarded = pickle.loads(pickle.dumps(resolve(Plugin(convex=True))))
        assert repr(guarded) == "Plugin(convex=True)"
        assert (guarded.convex, guarded.exact_fit) == (True, True)
        assert guarded._native()[0] == Kind.FOREIGN
        assert guarded(-3.0) == 9

    def test_a_subclass_of_a_built_in_is_foreign(self):
        class Doubled(Huber):
            def __call__(self, residuals):
                return 2 * super().__call__(residuals)

        X, y, weights = np.ones((3, 1)), np.array([0.0, 1, 5]), np.ones(3)
        lower = resolve(Doubled(0.5))._subproblem(X, y, weights).fit([0, 1, 2])[1]
        assert lower == pytest.approx(2 * (0.375 + 0 + 1.875), rel=1e-10)
        assert lower < 4.5

    def test_arguments_are_safe_from_the_plugin(self):
        def careless_fit(X, y, weights):
            coef = Squared().fit(X, y, weights)
            X[:], y[:], weights[:] = 0, 0, 0
            return coef

        loss = resolve(Plugin(lambda e: np.square(e, out=e), careless_fit))
        X, y, weights = np.full((2, 1), 2.0), np.full(2, 2.0), np.full(2, 2.0)
        assert (loss(y).tolist(), loss.fit(X, y, weights).tolist()) == ([4, 4], [1])
        assert X.sum() == y.sum() == weights.sum() == 4

    @pytest.mark.parametrize(
        ("fit", "error", "message"),
        [
            (lambda X, y, w: np.zeros((2, 1)), ValueError, r"\(2, 1\) instead of \(2,\)"),
            (lambda X, y, w: np.full(2, np.nan), ValueError, "NaN"),
            (lambda X, y, w: None, TypeError, "not NoneType"),
            (lambda X, y, w: np.linalg.lstsq(X, y, rcond=None), TypeError, "not tuple"),
        ],
    )
    def test_bad_results_of_fit(self, fit, error, message):
        with pytest.raises(error, match=message):
            resolve(Plugin(fit=fit))

    @staticmethod
    def solve_with(fit, start, **flags):
        plugin = Plugin(**flags)
        solver = resolve(plugin)._subproblem(np.ones((2, 1)), np.array([1.0, 3]), np.ones(2))
        plugin._fit = fit
        return solver.fit([0, 1], [start])

    def test_an_exception_crosses_the_kernel_with_its_traceback(self):
        def explode(X, y, weights):
            raise KeyError("mine")

        with pytest.raises(KeyError, match="mine") as caught:
            self.solve_with(explode, 0)
        assert traceback.extract_tb(caught.tb)[-1].name == "explode"

    def test_a_fit_that_loses_to_the_warm_start_feeds_no_bound(self):
        with pytest.raises(ValueError, match="does not minimise"):
            self.solve_with(lambda *rows: [7.0], 2)
        coef, lower = self.solve_with(lambda *rows: [7.0], 2, exact_fit=False)
        assert (coef.tolist(), lower) == ([2], 0)

    def test_what_is_not_a_loss(self):
        with pytest.raises(TypeError, match=r"write Huber\(\)"):
            resolve(Huber)
        with pytest.raises(TypeError, match=r"swreg\.Loss"):
            resolve(np.abs)
        with pytest.raises(TypeError, match="convex must be True or False"):
            resolve(Plugin(convex=lambda: False))


class TestRegistry:
    @pytest.fixture
    def install(self, tmp_path, monkeypatch):
        """Lays out a package's metadata as an installer would."""
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(_registry, "_registered", {})

        def install(package, *entries):
            folder = tmp_path / package / f"{package}-1.0.dist-info"
            folder.mkdir(parents=True)
            (folder / "METADATA").write_text(f"Name: {package}\nVersion: 1.0\n")
            (folder / "entry_points.txt").write_text("\n".join(["[swreg.losses]", *entries]))
            monkeypatch.syspath_prepend(folder.parent)

        return install

    def test_an_unknown_name_lists_the_known(self):
        with pytest.raises(ValueError, match=r"'hubber'.*squared, absolute, huber, cauchy"):
            get("hubber")

    def test_a_broken_plugin_breaks_only_its_name(self, install):
        install("broken", "bad = no_such_module:Loss", "odd = math:pi")
        install("sound", "good = swreg.losses:Huber")
        assert available()["bad"] == "broken 1.0 (no_such_module:Loss)"
        assert get("good", delta=2) == Huber(2)
        with pytest.raises(ImportError, match=r"broken 1\.0.*No module named"):
            get("bad")
        with pytest.raises(TypeError, match=r"broken 1\.0"):
            get("odd")

    def test_a_built_in_name_cannot_be_taken(self, install):
        install("usurper", "huber = swreg.losses:Absolute")
        with pytest.warns(UserWarning, match="'huber' is built in.*usurper"):
            assert available()["huber"] == "built in"
        assert get("huber") == Huber()
        with pytest.raises(ValueError, match="already taken"):
            swreg.losses.register("huber", Absolute)

    def test_a_clash_between_packages(self, install):
        install("one", "same = swreg.losses:Absolute")
        install("two", "same = swreg.losses:Squared")
        with pytest.raises(ValueError, match=r"one 1\.0.*two 1\.0"):
            get("same")
        with pytest.warns(UserWarning, match="claimed by"):
            assert available()["same"].startswith("clash")

    @pytest.mark.usefixtures("install")
    def test_register(self):
        for delta in (1, 2):  # as when a notebook's cell is run again

            def factory(delta=delta):
                return Huber(delta)

            swreg.losses.register("mine", factory)
            assert get("mine") == Huber(delta)
        assert "factory" in available()["mine"]
        with pytest.raises(ValueError, match="already taken"):
            swreg.losses.register("mine", Absolute)
        with pytest.raises(TypeError, match="factory"):
            swreg.losses.register("other", Absolute())

    def test_a_built_in_name_needs_no_metadata(self, tmp_path):
        code = (
            "import importlib.metadata as m; m.entry_points = None; "
            "import swreg; print(swreg.losses.get('huber'))"
        )
        output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
        assert output.strip() == "Huber(delta=1.0)"
