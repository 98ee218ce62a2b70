"""Invented phone books, from names that are common where English is spoken."""

import numpy as np
from voxdial.daemon.telephone.book.contact import Contact

GIVEN = """
Aaron Adam Adrian Agnes Aisha Alan Albert Alex Alfred Alice Alison Amanda Amelia Amir Amy Andrea Andrew
Angela Anita Anthony April Arthur Audrey Barbara Barry Beatrice Ben Bernard Beth Betty Bill Brenda Brian
Bruce Carl Carlos Carol Caroline Cecilia Charles Charlotte Chloe Chris Claire Colin Connor Craig Cynthia
Daisy Daniel Darren David Dean Deborah Dennis Derek Diana Dominic Donna Doris Dorothy Douglas Duncan Edith
Edward Eileen Elaine Eleanor Emily Emma Eric Esther Ethan Eugene Evelyn Fatima Felix Fiona Florence Frank
Fred Gareth Gary Gavin George Gerald Gillian Gloria Gordon Grace Graham Gregory Hannah Harold Harriet Harry
Hazel Heather Helen Henry Hilary Howard Hugh Ian Imran Irene Isaac Isabel Ivan Jack Jacob James Janet Jason
Jennifer Jeremy Jessica Joan Joseph Joyce Judith Julia Karen Kate Keith Kenneth Kevin Laura Lawrence Leonard
Lily Linda Louise Luke Malcolm Margaret Maria Martha Martin Matthew Maureen Megan Michael Miriam Mohammed
Monica Nancy Naomi Nathan Neil Nicholas Nigel Nora Norman Oliver Olivia Omar Oscar Pamela Patrick Paul
Pauline Penny Philip Priya Rachel Ralph Raymond Rebecca Richard Rita Robert Roger Rose Roy Russell Ruth
Sally Samuel Sandra Sarah Scott Sharon Sheila Shirley Simon Sophie Stanley Stella Stuart Sylvia Teresa
Thomas Tina Trevor Valerie Vera Victor Vincent Walter Wendy William Yvonne Zoe
""".split()  # noqa: SIM905
FAMILY = """
Abbott Adams Ahmed Allen Alvarez Anderson Armstrong Atkinson Bailey Baldwin Barker Barnes Barrett Bates Bell
Bennett Berry Bishop Black Booth Bradley Brennan Brooks Bryant Burke Burns Burton Butler Campbell Carpenter
Carter Castillo Chambers Chapman Chen Clark Cohen Coleman Collins Cook Cooper Cox Crawford Cruz Cunningham
Curtis Davidson Davis Dawson Diaz Dixon Doyle Dunn Edwards Elliott Ellis Evans Ferguson Fernandez Fisher
Fitzgerald Fleming Fletcher Flores Ford Foster Fox Fraser Freeman Fuller Gallagher Garcia Gardner Gibson
Gomez Gonzalez Goodman Grant Gray Green Griffin Gupta Hall Hamilton Hansen Harper Harris Harrison Hart
Hawkins Hayes Henderson Hernandez Higgins Hill Hoffman Holland Holmes Hopkins Hudson Hughes Hunter Hussain
Jackson Jenkins Jensen Johnson Jordan Kaplan Kaur Keller Kelly Kennedy Khan Kim King Knight Kowalski Kumar
Lambert Lane Larson Lee Lewis Lloyd Long Lopez Lynch MacDonald Marshall Martinez Mason McCarthy Mendoza
Meyer Miller Mills Mitchell Moore Morales Morris Morrison Murphy Murray Nakamura Nelson Newman Nguyen
Nichols Novak O'Brien O'Connor Okafor Olson Ortiz Osborne Owen Palmer Parker Parsons Payne Pearson Perez
Perry Peterson Phillips Porter Powell Price Quinn Ramirez Reed Reynolds Rice Richardson Riley Rivera Roberts
Robinson Rodriguez Rogers Ross Rossi Ryan Sanchez Sanders Santos Schmidt Schneider Shah Sharma Shaw Silva
Simmons Simpson Singh Smith Snyder Spencer Stevens Stone Sullivan Sutton Taylor Thompson Torres Tucker
Turner Vaughan Wagner Walker Wallace Walsh Wang Ward Warren Watson Weaver Webb Wells West Wheeler White
Wilkinson Williams Wilson Wong Wood Wright Young Zimmerman
""".split()  # noqa: SIM905


def whole_names(count: int, random: np.random.Generator, given: list[str] = GIVEN) -> list[str]:
    """All different. As in a real book, many share a first name or a surname."""
    pairs = random.choice(len(given) * len(FAMILY), count, replace=False)
    return [f"{given[pair // len(FAMILY)]} {FAMILY[pair % len(FAMILY)]}" for pair in pairs]


def phone_book(names: list[str]) -> list[Contact]:
    return [Contact(name, f"555{place:04}") for place, name in enumerate(names)]
