import json

import pytest

from bandwatch.batch import Batch
from bandwatch.link.topics import encode
from bandwatch.messages import Profile, Report

PROFILE = Profile(rate_hz=256e3, window=256, windows=8, fading="slow", width_hz=32e3)


@pytest.mark.parametrize("resent", [False, True])
@pytest.mark.parametrize("name", ["roof", ',"resent":false', '\\","resent":false,"'])
def test_only_a_resent_parcel_has_that_field_whatever_its_names_hold(name, resent):
    report = Report(node=name, channel=name, epoch=1, sensing=PROFILE, llr=0.5, resent=resent)
    for parcel in (report, Batch.of([report])):
        assert ("resent" in json.loads(encode(parcel))) == resent
        assert type(parcel).model_validate_json(encode(parcel)) == parcel
