import episweep as es
import numpy as np
from truth import model, rates_of


def test_a_long_irregular_program_computes_what_its_text_says():
    random, names = np.random.default_rng(0), [f"x{i}" for i in range(60)]

    def formula(depth):
        if not depth or random.uniform() < 0.1:
            return random.choice([*names, "0.7", "k"])
        shape = random.choice(["({} + {})", "({} - {})", "({}*{})", "({}*{})", "({}/(2 + sin({})))"])
        return shape.format(formula(depth - 1), formula(depth - 1))

    start = random.uniform(0.3, 0.9, len(names))
    subject = model(dict(zip(names, start, strict=True)), {x: formula(7) for x in names}, {"k": 0.4}, 0.01)
    rates, slopes = rates_of(subject), [0 * start]
    for node in (0, 0.5, 0.5, 1):
        slopes.append(np.array(rates(0, start + 0.01 * node * slopes[-1])))
    ends = es.evaluate(subject, {"k": [0.4]}, {f"end_{x}": f"final({x})" for x in names}, steps=1).filter(like="end_")
    np.testing.assert_allclose(ends.iloc[0], start + 0.01 * np.dot([0, 1, 2, 2, 1], slopes) / 6, rtol=1e-12)
