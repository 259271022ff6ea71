"""A snapshot goes on giving what the code gave, whatever is done to the state that it read."""

import importlib
import sys
import tempfile
import threading
from textwrap import dedent

import numpy as np
import pytest

from hessframe.snapshot import snapshot

PREAMBLE = """
import collections, dataclasses, enum, functools, types, typing
import numpy as np
t = 1.0
"""
# A program whose f(x) is x, and then what would change that.
ROUTES = {
    "global": ("f = lambda x: t * x", "t = 2"),
    "nested code": ("f = lambda x: sum([(lambda: t * x)() for _ in 'a'])", "t = 2"),
    "helper": ("g = lambda x: t * x\nf = lambda x: g(x)", "t = 2"),
    "redefined helper": ("def g(x): return x\ndef f(x): return g(x)", "def g(x): return 0"),
    "library function": ("g = np.abs\nf = lambda x: g(x)", "g = np.negative"),
    "recursion": ("def f(x, k=2): return f(x, k - 1) if k else t * x", "t = 2"),
    "cell": (
        """
        def make(s=1):
            def change():
                nonlocal s
                s = 2
            def f(x, k=1):
                return f(x, 0) if k else s * x if s else never
            return f, change
            never = 0
        f, change = make()
        """,
        "change()",
    ),
    "default": ("a = [1]\nf = lambda x, a=a: a[0] * x", "a[0] = 2"),
    "keyword default": ("a = [1]\nf = lambda x, *, a=a: a[0] * x", "a[0] = 2"),
    "attribute of a function": ("def f(x): return f.s * x\nf.s = 1", "f.s = 2"),
    "array": ("a = np.ones(3)\nf = lambda x: a[1] * x", "a *= 2"),
    "large view": ("a = np.ones(99999)\nb = a[::2]\nf = lambda x: b[1] * x", "a *= 2"),
    "containers": ("a = {'k': ([1], {2})}\nf = lambda x: a['k'][0][0] * x", "a['k'][0][0] = 2"),
    "cycle": ("a = [1]\na.append(a)\nf = lambda x: a[1][1][0] * x", "a[0] = 2"),
    "deque": ("a = collections.deque([1])\nf = lambda x: a[-1] * x", "a.append(2)"),
    "built-in method": ("a = {0: 1}\nget = a.get\nf = lambda x: get(0) * x", "a[0] = 2"),
    "namespace": ("p = types.SimpleNamespace(s=1)\nf = lambda x: p.s * x", "p.s = 2"),
    "partial": ("a = [1]\nf = functools.partial(lambda a, x: t * a[0] * x, a)", "t = a[0] = 2"),
    "vectorize": ("f = np.vectorize(lambda x: t * x, otypes=[float])\nf(1)", "t = 2"),
    "library's decorator": ("f = np.errstate(all='ignore')(lambda x: t * x)", "t = 2"),
    "polynomial": ("f = np.poly1d([1.0, 0])", "f[1] = 2"),
    "interpolator": (
        """
        from scipy.interpolate import RegularGridInterpolator
        a = np.array([0.0, 9.0])
        g = RegularGridInterpolator([[0, 9]], a)
        f = lambda x: g([x])[0]
        """,
        "a *= 2",
    ),
    "class attribute": ("class P: s = 1\nf = lambda x: P.s * x", "P.s = 2"),
    "callable object": (
        """
        class Base:
            s = 1
            def __call__(self, x): return self.s * t * x
        class F(Base):
            def __init__(self): self.a = np.ones(1)
            def __call__(self, x): return isinstance(self, F) * self.first * super().__call__(x)
            @property
            def first(self): return self.a[0] * self.one() * self.same()
            @staticmethod
            def one(): return t
            @classmethod
            def same(cls): return cls.s
        f = F()
        """,
        "t = Base.s = f.a[0] = 2",
    ),
    "bound method": (
        """
        @dataclasses.dataclass(slots=True)
        class Model:
            a: list
            s: float = 1
            def g(self, x): return self.s * self.a[0] * x
        model = Model([1])
        f = model.g
        """,
        "model.s = model.a[0] = 2",
    ),
    "object made by the code": (
        """
        class A:
            def __init__(self, s): self.s = s
        class B(A):
            def __init__(self): super().__init__(t)
        f = lambda x: B().s * x
        """,
        "t = 2",
    ),
    "getattr": (
        "class P: pass\np = P()\np.a = [1]\nf = lambda x: getattr(p, 'A'.lower())[0] * x",
        "p.a[0] = 2",
    ),
    "named tuple": (
        "class P(typing.NamedTuple): a: list\np = P([1])\nf = lambda x: p.a[0] * x",
        "p.a[0] = 2",
    ),
    "subclass of dict": (
        "class P(dict):\n def g(self, x): return self[0] * t * x\np = P({0: 1})\nf = p.g",
        "t = p[0] = 2",
    ),
    "enum": ("E = enum.Enum('E', 'a b')\ne = E.a\nf = lambda x: (e is E.a) * x", "e = E.b"),
}


@pytest.mark.parametrize("route", ROUTES)
def test_later_changes_do_not_reach_a_snapshot(route):
    (program, change), scope = ROUTES[route], {"__name__": "__main__"}
    exec(PREAMBLE + dedent(program), scope)
    copy = snapshot(scope["f"])
    again = snapshot(copy)
    exec(change, scope)
    assert scope["f"](3.0) != 3
    assert copy(3.0) == again(3.0) == 3


def test_a_users_module_is_copied_as_far_as_it_is_named(tmp_path, monkeypatch):
    (tmp_path / "case.py").write_text("s, a = 1, [1]\ndef g(x): return s * x\n")
    monkeypatch.syspath_prepend(tmp_path)
    case = importlib.import_module("case")
    del sys.modules["case"]
    copy = snapshot(lambda x: case.a[0] * case.g(x))
    case.s = case.a[0] = 2
    assert copy(3) == 3


def test_what_cannot_be_copied_is_shared_and_the_rest_is_not():
    with tempfile.NamedTemporaryFile() as file:
        given = [file, threading.Lock(), (each for each in ()), np, np.sin, np.linspace, [1]]
        copy = snapshot(given)
        assert copy[0].file is file.file
        assert [a is b for a, b in zip(given[1:], copy[1:], strict=True)] == [True] * 5 + [False]
        del copy
        assert not file.closed


def test_nesting_beyond_the_limit_of_recursion_does_not_raise():
    nested = []
    for _ in range(5000):
        nested = [nested]
    assert len(snapshot(nested)) == 1


def test_snapshots_share_a_large_array_while_it_is_unchanged():
    array = np.full(100_000, np.nan)
    first, second = snapshot(array), snapshot(array)
    array[7] = 1
    assert first is second is not array and np.isnan(first[7]) and snapshot(array)[7] == 1
