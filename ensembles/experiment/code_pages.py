"""Which encoding bytes that are not valid UTF-8 are likely to be in."""

import re
from collections import Counter
from dataclasses import dataclass

_LETTER = "[À-ÖØ-öø-ÿŠŒŽšœžŸ]"
_SIGN = "[\xa0«»“”„‘’–—…•·×÷°±µ²³¹¼½¾¿¡§©®™€£ºª]"
_MARK = "[\xa0“”„‘’–—…]"
# What lies beyond ASCII in Western text: a few accents inside a word, or one alone, and signs.
_WESTERN = re.compile(
    rf"""(?<![^\0-\x7f])(?:
        [\xa0«“„‘’–—…¿¡·×]{{0,3}}
        (?: (?<=[A-Za-z]){_LETTER}{{1,4}} | {_LETTER}{{1,4}}(?=[A-Za-z])
          | [àáâäåæçèéêíñóôöøüßÀÁÄÅÈÉÑÓÖØÜ] | ää | [Þþ][áæóúý] )
        [\xa0«»“”‘’–—…·×²³®™]{{0,3}}
      | {_MARK}{{0,3}} {_SIGN} {_MARK}{{0,3}} | [²³°][·×÷±²] | [·×÷±][µ½]
      | [\xa0«»“”„‘’–—…]+ | (?P<same>{_SIGN})(?P=same)+ | [‰†‡´¥¢¶\xad]
    )(?![^\0-\x7f])""",
    re.VERBOSE,
)
# Other code pages form valid UTF-8 by chance, but seldom these letters and signs, or whole words.
_MEANT_AS_UTF8 = re.compile(
    "[\xa0-\u017f\u0391-\u03c9\u2000-\u22ff\ufeff\uff01-\uff5e\U0001d400-\U0001faff]"
    "|[\u0400-\u045f]{2,}|[\u0590-\u06ff]{3,}|[\u0900-\ud7a3]{2,}"
    # The gap is what é and two signs make in Windows-1252.
    "|(?<![^\0-\x7f])[\u0400-\u045f\u3040-\u8fff\u9840-\ud7a3](?![^\0-\x7f])"
)
_FREQUENT_CYRILLIC = "оеаинтсрвлкмдпуія"
# The share of a text that must be everyday characters of a code page.
_FITS = 0.7


@dataclass(frozen=True)
class CodePage:
    """`everyday` matches the bytes of a common character, where those take two."""

    name: str
    codec: str
    everyday: bytes = b""

    def fit(self, sample: bytes) -> float:
        """From 0 to about 1."""
        text = sample.decode(self.codec, "replace")
        counts = Counter(character for character in text if not character.isascii())
        if not counts or counts.pop("\ufffd", 0) > 1 + counts.total() / 50 or not counts:
            return 0.0
        if not self.everyday:
            return _cyrillic_fit(text, counts)
        common = (
            count
            for character, count in counts.items()
            if re.fullmatch(self.everyday, character.encode(self.codec, "replace"), re.DOTALL)
        )
        # A stray byte and the letter after it make one character; it takes more to be a text.
        if counts.total() == 1 and not re.search(rb"[\x80-\xff]{2}", sample):
            return 0.0
        return sum(common) / counts.total() - 0.2 * ("\ufffd" in text)


# Of those that fit equally well, the one with the narrower everyday range comes first.
_CODE_PAGES = (
    CodePage("EUC-KR", "cp949", rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]|\xa5[\xc1-\xf8]"),
    CodePage("Shift-JIS", "cp932", rb"[\x81-\x83\x88-\x98]."),
    CodePage("GBK", "gb18030", rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]"),
    CodePage("EUC-JP", "euc_jp", rb"[\xa1-\xa6\xb0-\xcf]."),
    CodePage("Big5", "cp950", rb"[\xa1-\xc5].|\xc6[\x40-\x7e]"),
    CodePage("Windows-1251", "cp1251"),
    CodePage("KOI8-R", "koi8_r"),
    CodePage("CP866", "cp866"),
)


def utf8_share(sample: bytes) -> float:
    """The share of the bytes beyond ASCII that are evidently UTF-8."""
    meant = "".join(_MEANT_AS_UTF8.findall(sample.decode("utf-8", "replace")))
    return len(meant.encode()) / max(1, _beyond_ascii(sample))


def unlike_western(sample: bytes) -> tuple[int, int]:
    """How many bytes would be odd in Western text, and how many are beyond ASCII in all."""
    rest = _WESTERN.sub("", sample.decode("cp1252", "replace"))
    return sum(not character.isascii() for character in rest), _beyond_ascii(sample)


def likely_code_pages(sample: bytes) -> list[CodePage]:
    """The Cyrillic and East Asian ones in which the sample is ordinary text, likeliest first."""
    fits = {page: page.fit(sample) for page in _CODE_PAGES}
    least = max(_FITS, max(fits.values()) - 0.2)
    return sorted((page for page in fits if fits[page] >= least), key=lambda page: -fits[page])


def _beyond_ascii(sample: bytes) -> int:
    return sum(byte > 0x7F for byte in sample)


def _cyrillic_fit(text: str, counts: Counter[str]) -> float:
    # The wrong Cyrillic page swaps the cases; Western accents come out amid Latin letters.
    words = [
        word
        for word in re.findall(r"[^\W\d_]+", text)
        if re.fullmatch("[\u0400-\u0491]+", word)
        and (word[1:].islower() or word.isupper() or len(word) == 1)
    ]
    letters = "".join(words)
    if len(letters) < 2:
        return 0.0
    signs = sum(counts[sign] for sign in "«»–—…№“”„’°\xa0")
    frequent = sum(letter in _FREQUENT_CYRILLIC for letter in letters.lower()) / len(letters)
    lower = sum(map(str.islower, letters)) / len(letters)
    return (len(letters) + signs) / counts.total() * (0.7 + 0.25 * frequent + 0.1 * lower)
