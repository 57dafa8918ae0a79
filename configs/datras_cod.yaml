# Cod per hour from a synthetic ICES DATRAS exchange file. `sheet` picks a kind of record.
data:
  path: ../sample_data/synthetic_exchange.csv
  sheet: HH                                  # a row per haul
  missing: {Depth: [-9], HaulDur: [-9]}      # by column, since -9 can be a real longitude
catches:
  path: ../sample_data/synthetic_exchange.csv
  sheet: HL                                  # a row per haul, species and length
  missing: {HLNoAtLngt: [-9], SubFactor: [-9]}
  key: [Year, Quarter, Country, Ship, Gear, StNo, HaulNo]
  species: SpecCode
  amount: HLNoAtLngt * SubFactor             # raised from the sample to the haul
target: 126436                               # cod
prepare:
  - keep: HaulVal == 'V'
  # Numbers of type C are per hour already. Those of types R and S are per haul.
  - derive: {hours: "if_else(DataType == 'C', 1, HaulDur / 60)"}
standardize:
  year: Year
  effort: hours
  family: tweedie
  formula: Year + log(Depth)
report:
  title: Cod in a bottom trawl survey (synthetic data)
  catch_unit: fish
  effort_unit: hour
