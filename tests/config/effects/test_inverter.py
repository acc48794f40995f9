from tests.support.home import covers


@covers("array.inverter", "inverter.name", "inverter.max_kw")
def test_each_inverter_limits_the_arrays_that_name_it(home):
    arrays = [{"kwp": 5, "inverter": name} for name in ("big", "big", "small")]
    inverters = [{"name": "big", "max_kw": 2}, {"name": "small", "max_kw": 0.6}]
    home.use({"array": arrays, "inverter": inverters})
    assert max(home.slots("clear_sky_w")) == 2600


@covers("inverter.max_dc_kw")
def test_a_hybrids_dc_side_passes_its_ac_limit(home):
    inverter = {"name": "hybrid", "max_kw": 2, "max_dc_kw": 3}
    home.use({"array": [{"kwp": 5, "inverter": "hybrid"}], "inverter": [inverter]})
    assert max(home.slots("clear_sky_w")) == 3000
