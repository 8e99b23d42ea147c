import pytest

import swreg


@pytest.mark.parametrize("scale", [0.01, 1.0, 100.0])
def test_the_loss_keeps_its_contract(scale: float) -> None:
    swreg.losses.check(swreg.losses.get("logcosh", scale=scale))
