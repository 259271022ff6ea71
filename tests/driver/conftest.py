import pytest

# On these coarse grids the paper's method has errors of some percent, and warns of them.
REFERENCE = pytest.param("reference", marks=pytest.mark.filterwarnings("ignore:the error at n="))


@pytest.fixture(params=["adaptive", "monotone", REFERENCE])
def method(request):
    return request.param
