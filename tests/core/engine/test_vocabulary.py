import numpy as np

from variegate.core.state.vocabulary import Vocabulary


def test_every_version_knows_its_own_labels_and_no_later_one():
    random, versions = np.random.default_rng(0), [([""], Vocabulary.of([""]))]
    for _ in range(200):
        # Mostly the newest, but also an older one, as after a failed write.
        labels, vocabulary = versions[
            -1 if random.random() < 0.8 else random.integers(len(versions))
        ]
        written = [f"é\0{number}" * (number % 3 + 1) for number in random.integers(900, size=9)]
        vocabulary, new, codes = vocabulary.encoded(written)
        versions.append((labels := labels + new, vocabulary))
        assert [labels[code] for code in codes] == written
    every = sorted({label for labels, _ in versions for label in labels})
    for labels, vocabulary in versions:
        code_of = {label: code for code, label in enumerate(labels)}
        assert vocabulary.codes_of(every).tolist() == [code_of.get(label, -1) for label in every]
