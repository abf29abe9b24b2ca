"""Values from outside generators, and the ways in which they are planted in a text."""

import random
import string
from collections.abc import Iterator

import phonenumbers
from faker import Faker

LOCALES = {
    "tuning": ["en_US", "de_DE", "fr_FR", "pl_PL", "ja_JP", "pt_BR"],
    "held-out": ["en_CA", "en_GB", "es_ES", "it_IT", "nl_NL", "de_CH", "tr_TR", "en_IN", "zh_CN"],
}
VALUES_PER_KIND = 600
# The first of each pair names the value, and the second does not.
FRAMES = {
    "tuning": {
        "code": ('{word} = "{value}"', 'send("{value}", retry=True)'),
        "logs": ("INFO signup {word}={value} ok", "Dec 20 10:30:00 app[812]: rejected {value}"),
        "tables": ("name,{word}\nAda,{value}", "17,Ada,{value},3.5"),
        "prose": ("My {word} is {value}.", "Please use {value} from now on."),
    },
    "held-out": {
        "code": ("user = {{'{word}': '{value}'}}", "assert check('{value}') is None"),
        "logs": ('level=warn {word}="{value}" took=3ms', "[10:30:00] lookup of {value} failed"),
        "tables": ("| n | {word} |\n|---|---|\n| 4 | {value} |", "Lovelace\t{value}\t2026-12-20"),
        "prose": ("Her new {word}: {value}", "They gave us {value}, which is out of date."),
    },
}
ALPHANUMERIC = string.ascii_letters + string.digits
# No outside generator makes keys, so these follow the forms that their issuers use.
KEYS = [
    ("sk-", ALPHANUMERIC, 48),
    ("sk-", "0123456789abcdef", 32),
    ("sk-proj-", ALPHANUMERIC + "-_", 156),
    ("sk-ant-api03-", ALPHANUMERIC + "-_", 95),
    ("AIza", ALPHANUMERIC + "-_", 35),
    ("AKIA", string.ascii_uppercase + "234567", 16),
    ("ghp_", ALPHANUMERIC, 36),
    ("glpat-", ALPHANUMERIC + "-_", 20),
    ("hf_", string.ascii_letters, 34),
    ("sk_live_", ALPHANUMERIC, 24),
    ("tg_", ALPHANUMERIC + "-_", 43),
]


def in_groups(value: str, separator: str) -> str:
    if len(value) in (14, 15) and value.isdigit():
        return separator.join([value[:4], value[4:10], value[10:]])
    return separator.join(value[at : at + 4] for at in range(0, len(value), 4))


def values(name: str) -> Iterator[tuple[str, str, str]]:
    """Each value, after its kind and the word that names it."""
    chance = random.Random(name)
    Faker.seed(name)
    fakers = [Faker(locale) for locale in LOCALES[name]]
    for _ in range(VALUES_PER_KIND):
        fake = chance.choice(fakers)
        yield "email", "email", chance.choice([fake.free_email, fake.company_email])()
        yield "phone, Faker", "phone", fake.phone_number()
        card = fake.credit_card_number()
        yield "card", "card", in_groups(card, chance.choice(["", " ", "-"]))
        yield "IBAN", "iban", in_groups(fake.iban(), chance.choice(["", " "]))
        prefix, alphabet, length = chance.choice(KEYS)
        yield "API key", "key", prefix + "".join(chance.choices(alphabet, k=length))
    forms = phonenumbers.PhoneNumberFormat
    for region in sorted(phonenumbers.SUPPORTED_REGIONS)[name == "held-out" :: 2]:
        for line in (phonenumbers.PhoneNumberType.MOBILE, phonenumbers.PhoneNumberType.FIXED_LINE):
            if number := phonenumbers.example_number_for_type(region, line):
                for form in (forms.E164, forms.INTERNATIONAL, forms.NATIONAL):
                    kind = "phone, national" if form == forms.NATIONAL else "phone, with +"
                    yield kind, "phone", phonenumbers.format_number(number, form)
