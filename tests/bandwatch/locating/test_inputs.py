import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandwatch.errors import InputError
from bandwatch.locating import Reading, inputs

NODES = "node,latitude_deg,longitude_deg\nsüd,48.1,11.5\nb,48.11,11.52\nc,48.12,11.5\nd,,\n"
PLACES = {"süd": (48.1, 11.5), "b": (48.11, 11.52), "c": (48.12, 11.5), "d": None}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file.csv").write_bytes(text.encode(encoding))
        return tmp_path / "file.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        NODES.replace("\n", "\r\n"),
        "sep=;\n" + NODES.replace(",", ";").replace(".", ","),
        "Our nodes\n\n" + NODES.replace(",", "\t").replace("\n", "\t\n\t\t\n"),
        NODES.replace("node,latitude_deg,longitude_deg", 'Node, "Latitude (deg)" , LON'),
        "```csv\n" + NODES.replace("ü", "u\u0308") + "```\n",
        NODES.replace("48.1,11.5", '"48,1° N",11.5 E'),
    ],
)
def test_nodes_as_spreadsheets_save_them(saved, text, encoding):
    assert inputs.read_nodes(saved(text, encoding)) == PLACES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (NODES + "e,-111.8,40.7", "line 6: node 'e' has a latitude of -111.8, so .* swapped"),
        (NODES + "e,11.5,48.1", "node 'e' is .* km from the network, so .* swapped"),
        (NODES + "e,48.1,-11.5", "their signs"),
        (NODES + "e,0,0", "GPS with no fix"),
        (NODES + "e,48.1,", "only one angle"),
        (NODES + "e,48,1,11,5", "more cells than the header"),
        (NODES + "e,4810.0,1130.0", "decimal degrees"),
        (NODES + "e,north,11", "latitude_deg is 'north'"),
        (NODES + "b,48.2,11.5", "another position"),
        (NODES + '"e,48.1,11.5\nf,48.1,11.5\n', "quotation mark"),
        ("node,latitude\n", "no column longitude_deg"),
        ("node,lat,lon\n", "no rows"),
    ],
)
def test_nodes_that_cannot_be_used(saved, text, words):
    with pytest.raises(InputError, match=words):
        inputs.read_nodes(saved(text))


def test_known_places_that_are_all_swapped(saved):
    with pytest.raises(InputError, match="swapped"):
        inputs.read_known(saved("id,lat,lon\n1,11.5,48.1\n"), [(48.1, 11.5)])


def test_readings(saved):
    text = "ID;Node;SNR (dB);Clipped;floor_db\n007;b;−3,5 dB\n007;c;\n8.0;b;40;TRUE;-20\n"
    assert inputs.read_readings([saved(text)], PLACES) == {
        "007": {"b": Reading(-3.5), "c": Reading(None)},
        "8": {"b": Reading(40, clipped=True, floor_db=-20)},
    }


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,Süd,3", "line 2: unknown node 'Süd'; did you mean 'süd'"),
        ("1,b,3\n1,b,4", "line 3: a second reading"),
        ("1,b,inf", "snr_db is 'inf'"),
        ("1,b,900", "line 2: snr_db is 900"),
        (",b,3", "id is empty"),
        ("", "no readings"),
    ],
)
def test_readings_that_cannot_be_used(saved, rows, words):
    with pytest.raises(InputError, match=words):
        inputs.read_readings([saved("id,node,snr_db\n" + rows)], PLACES)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(rows=st.text('b1,;."\n\0 -e', max_size=30))
def test_any_rows_are_read_or_refused(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("id,node,snr_db\n" + rows)
    try:
        found = inputs.read_readings([path], PLACES)
    except InputError as error:
        assert str(path) in error.fault.cause
    else:
        assert all(set(each) == {"b"} for each in found.values())
