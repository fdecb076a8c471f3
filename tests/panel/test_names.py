import numpy as np
import pytest

from retail_spark.panel import names as names_module
from retail_spark.panel.names import Names

# In each, the first two are alike, and so are the last two.
SHELVES = {
    "English": ["Strawberry yoghurt 150g", "Peach Yoghurt 150G", "Dish soap lemon", "DISH SOAP"],
    "German": ["Vollmilch 1 l", "Buttermilch 1 l", "Roggenbrot", "Weißbrot"],
    "Russian": ["Кефир детский 500 мл", "кефир домашний", "Хлеб белый", "Хлеб чёрный"],
    "Chinese": ["伊利纯牛奶250毫升", "蒙牛鲜牛奶", "红富士苹果", "青苹果"],
    "Thai": ["นมสดรสจืด", "นมสดรสหวาน", "ข้าวหอมมะลิ", "ข้าวเหนียว"],
    "Hindi": ["गाय का दूध", "ताज़ा दूध", "बासमती चावल", "सफेद चावल"],
}


@pytest.mark.parametrize("language", SHELVES)
def test_names_tell_what_is_alike_in_any_script(language):
    cosines = Names.of(SHELVES[language]).cosines(np.arange(4))
    assert min(cosines[0, 1], cosines[2, 3]) > 0
    assert not cosines[:2, 2:].any()


@pytest.mark.parametrize(
    "ids", [["1001", "1002", "2001"], ["85123A", "85123B", "71053"], ["SKU_1", "SKU_2", "SKU_3"]]
)
def test_codes_say_nothing(ids):
    assert not Names.of(ids).are_telling


def test_sizes_are_read_from_names():
    names = [
        "Cola 6x330ml",
        "Cola 1,5 L",
        "Кефир 500 мл",
        "牛奶2升装",
        "Bran 12.5 OZ",
        "7 Up",
        "4 large",
    ]
    _, size = Names.of(names).attributes
    assert size.values == pytest.approx(
        [1980, 1500, 500, 2000, 354.4, np.nan, np.nan], rel=1e-3, nan_ok=True
    )


def test_a_brand_is_a_word_that_only_ever_leads():
    brand, _ = Names.of(
        ["Brisa tea", "Brisa coffee", "Alto tea", "Alto cocoa", "Tea bags"]
    ).attributes
    assert brand.values == pytest.approx([1, 1, 0, 0, np.nan], nan_ok=True)
    colours, _ = Names.of(["Red mug", "Red bowl", "Plate red", "Blue mug", "Jug blue"]).attributes
    assert not colours.varies


def test_a_neighbour_counts_for_less_at_another_price():
    graph = Names.of(["Olive oil"] * 3 + ["Rice"]).neighbours(np.array([4.0, 4, 16, 4])).toarray()
    assert graph[0].tolist() == pytest.approx([0, 1, 0.25, 0])


def test_a_search_that_follows_few_links_still_finds_the_like_items(monkeypatch):
    monkeypatch.setattr(names_module, "_MAX_LINKS", 1)
    monkeypatch.setattr(names_module, "_MIN_LINKS_PER_ITEM", 100)
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("abcdefghiklmnop"), 7)) for _ in range(110)]
    kind = np.arange(2000) % 100
    texts = [f"{words[100 + rng.integers(10)][:3]} {words[each]}" for each in kind]
    graph = Names.of(texts).neighbours(np.ones(2000)).tocoo()
    assert graph.nnz <= 2 * 10 * 2000
    assert np.mean(kind[graph.row] == kind[graph.col]) > 0.99
