import csv
import gzip
import tracemalloc
from dataclasses import replace
from functools import cache

import pytest

from pyomo_decomp import InputError, petri
from pyomo_decomp.petri import PetriNet, decoding, document
from tests.instances import FOLDER, needs_instances
from tests.petri.nets import contents, random_net

NODES = '<place id="é"><initialMarking><text>3</text></initialMarking></place><place id="q"/><transition id="t"/>'
ARCS = '<arc source="é" target="t"><inscription><text>2</text></inscription></arc><arc source="t" target="q"/>'
PLAIN = PetriNet.from_arcs({"é": 3, "q": 0}, ["t"], [("é", "t", 2), ("t", "q")])


def pnml(body):
    return f'<pnml>\n<net id="n">\n{body}\n</net>\n</pnml>\n'


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments):
        (tmp_path / "net.pnml").write_bytes(content.encode() if isinstance(content, str) else content)
        return petri.read_pnml(tmp_path / "net.pnml", *arguments)

    return read


FORMS = {
    "namespace": pnml(NODES + ARCS).replace("<pnml>", '<pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml">'),
    "prefix": pnml(NODES + ARCS).replace("<", "<x:").replace("<x:/", "</x:").replace("<x:pnml", '<x:pnml xmlns:x="u"'),
    "doctype": "<!DOCTYPE pnml>" + pnml(NODES + ARCS),
    "deep pages": pnml("<page>" * 3000 + NODES + "</page>" * 3000 + ARCS),
    "references": pnml(
        f'<page id="a">{NODES}<referencePlace id="r" ref="é"/></page><page id="b"><referencePlace id="s" ref="r"/>'
        '<referenceTransition id="u" ref="t"/><arc source="s" target="u"/><arc source="r" target="t"/>'
        '<arc source="u" target="q"/></page>'
    ),
    "pm4py": pnml(NODES + ARCS + '<finalmarkings><marking><place idref="q"/></marking></finalmarkings>'),
    "pipe": pnml(NODES + ARCS)
    .replace("<text>", "<value>Red,0,Default,")
    .replace("</text>", "</value>")
    .replace('<place id="q"/>', '<place id="q"><capacity><value>0</value></capacity></place>'),
    "tapaal": pnml(
        '<place id="é" initialMarking="3" invariant="&lt; inf"/><place id="q"/><transition id="t"/>'
        '<inputArc source="é" target="t" inscription="[0,inf)" weight="2"/>'
        '<outputArc source="t" target="q" inscription="1"/>'
    ),
    "transport": pnml(NODES + '<transportArc source="é" transition="t" target="q"/><arc source="é" target="t"/>'),
    "woped": pnml(
        NODES.replace('"t"', '"sub"') + '<arc source="é" target="sub"/><arc source="sub" target="q"/>'
        f'<page id="sub"><net><place id="é"/><place id="q"/><transition id="t"/>{ARCS}</net></page>'
    ),
    "gzip": gzip.compress(pnml(NODES + ARCS).encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_plain_one(read, form):
    assert contents(read(FORMS[form])) == contents(PLAIN)


@pytest.mark.parametrize("declared", ["UTF-8", "ISO-8859-1", "UTF-16"])
@pytest.mark.parametrize("saved", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_bytes_outrank_a_stale_declaration(read, declared, saved):
    text = f'<?xml version="1.0" encoding="{declared}"?>\n{pnml(NODES + ARCS)}'.replace("\n", "\r\n")
    assert contents(read(text.encode(saved))) == contents(PLAIN)


@pytest.mark.parametrize(("encoding", "place"), [("windows-1251", "склад"), ("Shift_JIS", "倉庫")])
def test_a_declared_code_page_is_used(read, encoding, place):
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + pnml(f'<place id="{place}"/>')
    assert read(text.encode(encoding)).places == (place,)


@pytest.mark.parametrize(
    "arc",
    [
        '<inhibitorArc source="q" target="t"/>',
        '<arc source="q" target="t" type="tapnInhibitor" inscription="[0,inf)" weight="1"/>',
        '<arc source="q" target="t"><inscription/><type value="inhibitor"/></arc>',
        '<arc source="q" target="t"><arctype><text>inhibitor</text></arctype></arc>',
    ],
)
def test_inhibitor_arcs(read, arc):
    assert contents(read(pnml(NODES + ARCS + arc))) == contents(replace(PLAIN, inhibitors=[[0], [1]]))


def test_one_of_several_nets_must_be_picked(read):
    both = f'<pnml><net id="a"><place id="p"/></net><net id="b">{NODES}{ARCS}</net></pnml>'
    assert contents(read(both, "b")) == contents(PLAIN)
    with pytest.raises(InputError, match="'a', 'b'"):
        read(both)


def stochastic(kind, parameters):
    properties = f'<property key="distributionType">{kind}</property>'
    properties += f'<property key="distributionParameters">{parameters}</property>'
    return f'<toolspecific tool="ProM"/><toolspecific tool="StochasticPetriNet">{properties}</toolspecific>'


@pytest.mark.filterwarnings("ignore:.*is read without")
@pytest.mark.parametrize(
    ("labels", "duration", "servers", "is_constraint"),
    [
        ("<duration><text>2.5</text></duration>", 2.5, None, False),
        ("<rate><value>4.0</value></rate><timed><value>true</value></timed>", 0.25, 1, False),
        ("<rate>4</rate><timed>true</timed><infiniteServer>true</infiniteServer>", 0.25, None, False),
        ("<rate><value>4.0</value></rate><timed><value>false</value></timed>", None, None, False),
        ('<toolspecific tool="WoPeD"><time>2</time><timeUnit>2</timeUnit></toolspecific>', 120, None, False),
        ('<toolspecific tool="other"><time>2</time></toolspecific>', None, None, False),
        ("<delay><interval><cn>4</cn><cn>9</cn></interval></delay>", 4, None, True),
        ("<delay><interval><cn>0</cn><ci>infty</ci></interval></delay>", None, None, False),
        (stochastic("EXPONENTIAL", "0.5"), 2, None, False),
        (stochastic("NORMAL", "7;1"), 7, None, False),
        (stochastic("DETERMINISTIC", "3"), 3, None, True),
        (stochastic("GAMMA", "3;1"), None, None, True),
    ],
)
def test_durations(read, labels, duration, servers, is_constraint):
    net = read(pnml(f'<transition id="t">{labels}</transition>'))
    assert (net.durations.get("t"), net.servers.get("t")) == (duration, servers)
    assert net.omitted == (("time constraints",) if is_constraint else ())


def test_a_rate_that_is_a_formula_is_named(read):
    with pytest.warns(UserWarning, match=r"time constraints. The rate of 't' is '#\(P0\)'"):
        read(pnml('<transition id="t"><rate>#(P0)</rate><timed>true</timed></transition>'))


def test_what_is_left_out_is_said(read):
    ranked = '<transition id="u"><priority><value>2</value></priority></transition>'
    with pytest.warns(UserWarning, match="without its guards and priorities"):
        read(pnml('<transition id="t" guard="x&gt;1"/>' + ranked))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("<pnml><net>", "not well-formed XML .*line 1"),
        (pnml(NODES).encode().replace(b'"q"', b'"\xff"'), "Line 3 has a byte that is not UTF-8"),
        ("<html/>", "not PNML"),
        (pnml(""), "no places"),
        ('<!DOCTYPE pnml [<!ENTITY a "1"><!ENTITY b "&a;&a;">]>' + pnml("&b;"), "entities"),
        (FORMS["gzip"][:-9], "truncated"),
        ('<pnml><net type="grammar/symmetricnet"/></pnml>', "coloured"),
        (pnml('<place id="p"><hlinitialMarking/></place>'), "coloured"),
        (pnml(NODES.replace(">3<", ">Red,1,Blue,2<")), "coloured"),
        (pnml(NODES.replace(">3<", ">1,000<")), "marking of 'é' is '1,000'"),
        (pnml(NODES.replace(">3<", ">-3<")), "marking of 'é'"),
        (pnml(NODES.replace(">3<", f">{2**63}<")), "2\\^63"),
        (pnml(NODES.replace("text", "token")), "in a <token>"),
        (pnml(NODES + NODES), "more than one node"),
        (pnml("<place/>"), "has no id"),
        (pnml(NODES + '<arc source="é" target="q"/>'), "a place and a transition"),
        (pnml(NODES + '<arc source="é" target="x"/>'), "no node 'x'"),
        (pnml(NODES + '<arc source="é" target="t" type="reset"/>'), "reset arc"),
        (pnml(NODES + '<referencePlace id="r" ref="r"/><arc source="r" target="t"/>'), "back to itself"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"net.pnml: .*{message}"):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_past_the_limit_is_refused(read, monkeypatch, pack):
    monkeypatch.setattr(document, "LARGEST_FILE", 1000)
    with pytest.raises(InputError, match="more than 1,000 bytes"):
        read(pack(pnml(NODES + " " * 1000).encode()))


@pytest.mark.parametrize(
    ("filler", "message"),
    [
        ("<a/>" * 3000, "no part of the net, such as <a>"),
        ("<page/>" * 300, "no part of the net"),
        ('<arc source="t" target="q"/>' * 300, "no part of the net"),
        ("<a>" * 200, "nested more than 100 deep"),
        (f'<a b="{"c" * 3000}"/>', "tag or comment of more than 1,000"),
        (f'<place id="r"><name>{"c" * 3000}</name></place>', "text of more than 1,000"),
    ],
    ids=range(6),
)
def test_markup_out_of_all_proportion_to_the_net_is_refused(read, monkeypatch, filler, message):
    for limit, value in {"FREE_MARKUP": 1000, "LONGEST_TOKEN": 1000, "DEEPEST_NESTING": 100}.items():
        monkeypatch.setattr(document, limit, value)
    monkeypatch.setattr(decoding, "_CHUNK", 100)
    assert len(read(pnml("".join(f'<place id="p{at}"><a/></place>' for at in range(1000)))).places) == 1000
    with pytest.raises(InputError, match=message):
        read(pnml(NODES + filler))


def test_what_is_no_part_of_the_net_is_not_held_in_memory(read):
    filler = "<a/>" * 20_000 + " " * 10**7
    content = gzip.compress(pnml(NODES.replace("</place>", filler + "</place>") + filler + ARCS).encode(), 1)
    # The first file that is not ASCII loads chardet's tables.
    read(pnml(NODES + ARCS))
    tracemalloc.start()
    try:
        assert contents(read(content)) == contents(PLAIN)
        assert tracemalloc.get_traced_memory()[1] < 3 * 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("saved", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_character_may_straddle_two_chunks(read, monkeypatch, saved):
    monkeypatch.setattr(decoding, "_CHUNK", 5)
    for indent in range(5):
        assert contents(read(("\n" * indent + pnml(NODES + ARCS) + "\0" * 9).encode(saved))) == contents(PLAIN)


@pytest.mark.parametrize("name", ["net.pnml", "net.pnml.gz"])
def test_writing_keeps_everything(tmp_path, name):
    odd = PetriNet.from_arcs({'<a b="&">': 2**63 - 1}, ["id0"], [("id0", '<a b="&">', 2**40)], names={"id0": "ü <b>"})
    for net in (odd, replace(PLAIN, durations={"t": 1 / 3}, servers={"t": 2**63 - 1}), *map(random_net, range(16))):
        petri.write_pnml(net, tmp_path / name)
        assert contents(petri.read_pnml(tmp_path / name)) == contents(net)


@needs_instances
@pytest.mark.filterwarnings("ignore:.*is read without")
def test_every_public_file_is_read_unless_coloured(tmp_path):
    paths = list(FOLDER.glob("pnml/*/*ml"))
    assert paths
    for path in paths:
        content = path.read_bytes()
        if b"symmetricnet" in content:
            with pytest.raises(InputError, match="coloured"):
                petri.read_pnml(path)
            continue
        net = petri.read_pnml(path)
        if b"<subprocess>" not in content:
            assert len(net.places) == content.count(b"<place ") - content.count(b"<place idref")
            assert net.pre.nnz + net.post.nnz == content.count(b"<arc ") + content.count(b"putArc ")
        petri.write_pnml(net, tmp_path / "copy.pnml")
        assert contents(petri.read_pnml(tmp_path / "copy.pnml")) == contents(net)


@needs_instances
def test_no_bound_is_below_a_published_maximum():
    read = cache(lambda name: petri.read_pnml(FOLDER / "pnml" / "contest" / f"{name}.pnml"))
    with (FOLDER / "pnml" / "contest" / "upper_bounds.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    excess = [
        petri.place_bound(read(row["net"]), row["places_summed"].split()) - float(row["reachable_maximum"])
        for row in rows
    ]
    assert min(excess) >= 0
    assert excess.count(0) > 0.8 * len(rows)
