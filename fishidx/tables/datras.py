"""The fields of ICES DATRAS records: their old and new names, and their code for a missing value.

Records are known by their columns, so they may come from an exchange file, from R or from Parquet.
"""

from collections.abc import Iterable, Sequence

from fishidx.base.text import name_key

# The spellings of each field that has several. The code uses the first.
_SPELLINGS = """
    RecordType RecordHeader, Ship Platform, StNo StationName, HaulNo HaulNumber,
    SweepLngt SweepLength, GearEx GearExp GearExceptions, TimeShot StartTime,
    Stratum DepthStratum, HaulDur HaulDuration, ShootLat ShootLatitude, ShootLong ShootLongitude,
    HaulLat HaulLatitude, HaulLong HaulLongitude, StatRec StatisticalRectangle, Depth BottomDepth,
    HaulVal HaulValidity, HydroStNo HydrographicStationID, StdSpecRecCode StandardSpeciesCode,
    BycSpecRecCode BySpecRecCode BycatchSpeciesCode, Warplngt WarpLength, Warpdia WarpDiameter,
    WarpDen WarpDensity, DoorWgt DoorWeight, KiteDim KiteArea, WgtGroundRope GroundRopeWeight,
    TowDir TowDirection, GroundSpeed SpeedGround, WindDir WindDirection, SwellDir SwellDirection,
    SurCurDir SurfaceCurrentDirection, SurCurSpeed SurfaceCurrentSpeed,
    BotCurDir BottomCurrentDirection, BotCurSpeed BottomCurrentSpeed,
    SurTemp SurfaceTemperature, BotTemp BottomTemperature, SurSal SurfaceSalinity,
    BotSal BottomSalinity, ThClineDepth ThermoClineDepth, SpecCodeType SpeciesCodeType,
    SpecCode SpeciesCode, SpecVal SpeciesValidity, Sex SpeciesSex IndividualSex,
    TotalNo TotalNumber, CatIdentifier SpeciesCategory, NoMeas SubsampledNumber,
    SubFactor SubsamplingFactor, SubWgt SubsampleWeight, CatCatchWgt SpeciesCategoryWeight,
    LngtCode LengthCode, LngtClass LngtClas LengthClass, ValidAphiaID Valid_Aphia AphiaID,
    HLNoAtLngt NumberAtLength CANoAtLngt NoAtALK, AgeRings Age IndividualAge,
    Maturity IndividualMaturity, PlusGr AgePlusGroup, IndWgt IndividualWeight
"""
_FIELDS = {
    name_key(name): names[0] for names in map(str.split, _SPELLINGS.split(",")) for name in names
}
MISSING = -9
KEY = ("Survey", "Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
# In these -9 is a value like any other: a longitude, or a part of a haul's name that must match.
KEEPS_CODE = (*KEY, "SweepLngt", "GearEx", "DoorType", "ShootLong", "HaulLong")
_OF_SPECIES = (*KEY, "SpecCodeType", "SpecCode", "ValidAphiaID", "LngtCode", "LngtClass", "Sex")
_OF_SAMPLE = (*_OF_SPECIES, "SpecVal", "TotalNo", "CatIdentifier", "NoMeas")
# For each type of record, the fields that tell it, and those that give the others their meaning.
_RECORDS = {
    "HH": (("HaulDur",), (*KEY, "HaulVal", "DataType", "StdSpecRecCode", "BycSpecRecCode")),
    "HL": (("HLNoAtLngt", "SubFactor"), _OF_SAMPLE),
    "CA": (("HLNoAtLngt", "AgeRings"), _OF_SPECIES),
}
_SIGNS = {"HH": ("HaulVal", "DataType", "RecordType")}  # other surveys have `HaulDur` too


def field_of(column: str) -> str:
    """A key that is equal for all spellings of one field."""
    return name_key(_FIELDS.get(name_key(column), column))


def spelling(field: str, columns: Iterable[str]) -> str | None:
    """What these columns call a field."""
    return next((column for column in columns if field_of(column) == field_of(field)), None)


def record_type(header: Sequence[str]) -> str | None:
    if not any(name_key(column) in ("haulno", "haulnumber") for column in header):
        return None
    fields = set(map(field_of, header))
    for kind, (telling, _) in _RECORDS.items():
        signed = not fields.isdisjoint(map(field_of, _SIGNS.get(kind, telling)))
        if signed and fields.issuperset(map(field_of, ("Year", *telling))):
            return kind
    return None


def columns_to_read(header: Sequence[str], required: Iterable[str]) -> set[str]:
    """The required columns under any spelling, and those that the format needs."""
    if (kind := record_type(header)) is None:
        return set()
    telling, meaningful = _RECORDS[kind]
    fields = set(map(field_of, (*required, *telling, *meaningful)))
    return {column for column in header if field_of(column) in fields}
