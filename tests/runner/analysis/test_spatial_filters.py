import numpy as np
import pytest
from scipy import linalg, signal, stats
from sklearn.cross_decomposition import CCA, PLSRegression

from runner.analysis import cca
from runner.analysis.spatial_filters import FITTED, filter_weights
from tests.support.eeg import CHANNELS, RATE_HZ, background, response

TAG_HZ = 7.5
RNG = np.random.default_rng(0)
RAW = background(RNG, 1, 4.0) + response(RNG, [4], TAG_HZ, 4.0)
EEG = signal.detrend(RAW)[0].T
ANGLE = 2 * np.pi * TAG_HZ * np.arange(len(EEG)) / RATE_HZ
WAVES = np.column_stack([np.sin(ANGLE), np.cos(ANGLE)])
NUISANCE = EEG - WAVES @ np.linalg.lstsq(WAVES, EEG)[0]


def weights(name, eeg=EEG, channels=CHANNELS):
    fit = cca.moments(eeg.T[None], RATE_HZ, np.array([[TAG_HZ]]))
    return filter_weights(name, fit, channels)[0, 0]


def synchronization():
    """Equations 18 to 21, written out."""
    joint = np.corrcoef(EEG.T, WAVES.T)
    undo = linalg.block_diag(*(linalg.inv(linalg.sqrtm(b)) for b in (joint[:6, :6], joint[6:, 6:])))
    return linalg.eigh(undo @ joint @ undo.T)[1][:6, -1] / EEG.std(axis=0)


PEERS = {
    "mec": lambda: linalg.eigh(NUISANCE.T @ NUISANCE)[1][:, 0],
    "mcc": lambda: linalg.eigh(EEG.T @ EEG, NUISANCE.T @ NUISANCE)[1][:, -1],
    "cca": lambda: CCA(1, scale=False, tol=1e-14).fit(EEG, WAVES).x_weights_[:, 0],
    "msi": synchronization,
    "pls": lambda: linalg.svd(PLSRegression(2, scale=False, tol=1e-14).fit(EEG, WAVES).coef_)[2][0],
}


@pytest.mark.parametrize("name", FITTED)
def test_a_fitted_filter_points_where_scipy_or_scikit_learn_does(name):
    ours, theirs = weights(name), PEERS[name]()
    assert abs(ours @ theirs) / linalg.norm(ours) / linalg.norm(theirs) == pytest.approx(1, 1e-6)


@pytest.mark.parametrize("name", FITTED)
def test_a_fitted_filter_passes_the_noise_of_an_average_channel_after_an_average_reference(name):
    reference = np.eye(6) - 1 / 6
    found = weights(name, EEG @ reference)
    assert np.var(NUISANCE @ reference @ found) == pytest.approx(np.var(NUISANCE @ reference))
    assert found[np.abs(found).argmax()] > 0


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("native", [0, 1, 0, 0, 0, 0]),
        ("bipolar", [-1, 1, 0, 0, 0, 0]),
        ("laplacian-1d", [-1 / 2, 1, -1 / 2, 0, 0, 0]),
        ("laplacian-2d", [-1 / 4, 1, -1 / 4, -1 / 4, -1 / 4, 0]),
        ("average", [1 / 6] * 6),
        ("car", np.array([-1, 5, -1, -1, -1, -1]) / 6),
    ],
)
def test_a_fixed_filter_has_the_papers_weights_whatever_the_order_and_case(name, expected):
    np.testing.assert_allclose(
        weights(name, channels=["O1", "OZ", "O2", "Iz", "POz", "PO4"]), expected
    )


def test_batched_canonical_correlation_agrees_with_scikit_learn():
    ours = cca.canonical_correlation(RAW, RATE_HZ, np.array([TAG_HZ, 11.3]), 2)[0]
    for tag_hz, found in zip((TAG_HZ, 11.3), ours, strict=True):
        angle = np.outer(ANGLE * tag_hz / TAG_HZ, (1, 2))
        x, y = CCA(1, tol=1e-12).fit_transform(EEG, np.hstack([np.sin(angle), np.cos(angle)]))
        assert found == pytest.approx(stats.pearsonr(x[:, 0], y[:, 0])[0], abs=1e-6)
