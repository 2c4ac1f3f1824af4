import pytest

Figure = pytest.importorskip("matplotlib.figure").Figure


@pytest.fixture
def ax():
    """Axes outside pyplot, which are laid out after the test so that a picture that cannot be drawn fails it."""
    figure = Figure()
    yield figure.add_subplot()
    figure.draw_without_rendering()
