"""What the words in a header say about its column, in the languages that exports commonly use."""

import re
import unicodedata


def plain(text: str) -> str:
    """Text in lower case, without accents, and with single spaces."""
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return " ".join("".join(letters).casefold().split())


def words_in(text: str) -> list[str]:
    """The words of a name, whether it is written `Start time`, `start_time` or `StartTime`."""
    return re.findall(r"[^\W\d_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", text)))


class Words:
    def __init__(self, words: str) -> None:
        self._words = frozenset(words.split())

    def within(self, text: str) -> bool:
        return not self._words.isdisjoint(words_in(text))

    def covers(self, text: str) -> bool:
        """Whether `text` has at least one word, and all its words are among these."""
        words = words_in(text)
        return bool(words) and self._words.issuperset(words)


_HOUR = "hour hours hr he stunde heure hora ora uur time zeit uhrzeit 时 小时"
_PERIOD = "period periode periodo interval intervall slot sp quarter hh"
_END = "end ending ended to until till stop he bis ende fin fine fim hasta tot eind slut 结束时间"

TIME = Words(
    "time timestamp datetime date day ts epoch unix unixtime utc start end zeit zeitstempel datum horodate "
    "horodatage fecha data giorno tijd dato 时间 日期"
)
END = Words(_END)
START = Words("start starting begin beginning from von beginn debut inicio inizio desde van 开始时间")
HOUR_OF_DAY = Words(f"{_HOUR} {_PERIOD} {_END} settlement trading delivery of the day number no start beginning h")
PERIOD = Words(_PERIOD)
YEAR = Words("year yr jahr annee ano anno jaar 年")
MONTH = Words("month mo mon monat mois mes mese maand 月")
DAY = Words("day dy tag jour dia giorno dag 日")
MINUTE = Words("minute min minuto 分")
ZONE = Words("time zone timezone tz utc offset zeitzone")
UNIT = Words("unit units of measure measurement uom einheit unite unidad unidade unita eenheid enhet 单位")
CURRENCY = Words("currency wahrung devise moneda valuta")
TOTAL = Words("total totals totale totaal sum summe gesamt subtotal somme average mean min max 合计 总计")
COUNTER = Words(f"index idx unnamed level row n no nr number step timestep t h of year {_HOUR} {_PERIOD}")
SOURCE = Words(
    "id entity sensor meter device name serial mpan mprn nmi ean pod account channel register series site "
    "contador zahlernummer zahlpunkt"
)
REMARK = Words("note notes comment comments remark remarks status flag flags quality estimated bemerkung estado")
READING = Words("reading readings cumulative register counter zahlerstand meterstand lectura lettura leitura")
PRICE = Words("price prices cost tariff rate preis prix precio prezzo prijs pris 电价")
CARBON = Words("co carbon emission emissions intensity")
TEMPERATURE = Words("t temp temperature temperatur temperatura air outdoor ambient")
SHARE = Words("availability share fraction factor")
ENERGY = Words("energy energie energia consumption usage verbrauch consommation consumo verbruik 电量 用电量")

_MONTHS = (
    "january januar janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)


def month_number(word: str) -> int | None:
    """The month that a name, or its first three or more letters, stands for."""
    start = plain(word)
    months = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(start) for name in names.split())]
    return months[0] if len(months) == 1 and len(start) >= 3 else None
