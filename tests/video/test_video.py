"""Scenes and textures, on synthetic water whose statistics are known."""

import copy
import pickle

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

import pkf
from pkf._video import scalar
from pkf._video.pictures import Scaler

METHODS = "kalman", "framewise", "pkf"
methods = pytest.mark.parametrize("method", METHODS)


def stream_bed(steps=120, height=40, width=56):
    """Ripples that drift one pixel a frame to the right, as floats around 128."""
    noise = np.random.default_rng(0).normal(size=(steps, height, width + steps))
    water = ndimage.gaussian_filter(noise, (4, 1.2, 1.2)) + ndimage.gaussian_filter(noise, 4) * 3
    frames = np.array([water[k, :, steps - k : steps - k + width] for k in range(steps)])
    return 128 + 25 * frames / frames.std()


WATER = stream_bed()
COLOUR = (WATER[..., None] * [0.5, 0.8, 1]).round().astype(np.uint8)
SCENE = pkf.learn_scene(COLOUR[:60])
SMALL = SCENE.observe(COLOUR[60:72], rng=0)


@methods
@pytest.mark.parametrize(("a", "v", "r"), [(0.9, 2, 0.5), (-0.4, 1, 0), (0.999, 30, 9), (0, 1, 1)])
def test_scalar_filters_are_the_packages_own(a, v, r, method):
    model, signals = pkf.Model(a, 1, v * (1 - a * a), r, v), scalar.Signals(*np.c_[[a, v, r]])
    y, z = model.simulate(30, rng=0)[1], np.random.default_rng(1).normal(size=(3000, 1, 1))
    y[:2] = y[10:20] = np.nan
    f = {
        "kalman": pkf.KalmanFilter(model),
        "framewise": pkf.FramewiseFilter(model),
        "pkf": pkf.PerceptualKalmanFilter(model, leash=v**0.5),
    }[method]
    expected, state = f.filter(np.r_[y, np.zeros((2970, 1))], ref.Scripted(z)), None
    for k, y_k in enumerate(y):
        state = scalar.step(signals, method, state, None if np.isnan(y_k) else y_k, z[k, 0])
        assert_allclose(state.xhat, expected[k], atol=1e-9)


@pytest.mark.parametrize(
    ("size", "grid"), [((40, 56), (5, 7)), ((13, 30), (2, 4)), ((3, 1), (1, 1))]
)
def test_an_enlargement_has_the_small_picture_as_its_cell_means(size, grid):
    scaler, small = Scaler(size, grid, float), np.random.default_rng(0).normal(size=grid)
    large = scaler.enlarge(small).repeat(grid[0], 0).repeat(grid[1], 1)
    assert_allclose(
        large.reshape(grid[0], size[0], grid[1], size[1]).mean((1, 3)), small, atol=1e-12
    )


def energies(frames):
    return np.array([np.mean(np.diff(frames, axis=axis) ** 2) for axis in range(3)])


def test_new_frames_get_the_true_energies_through_an_outage():
    scene, truth = pkf.learn_scene(WATER[:60]), WATER[60:]
    small = scene.observe(truth, rng=0)
    assert (small - truth.reshape(60, 5, 8, 7, 8).mean((2, 4))).std() == pytest.approx(2, rel=0.05)
    small[20:40] = np.nan
    kalman, framewise, ours = (scene.restore(small, method, rng=0) for method in METHODS)
    for part in np.s_[:20], np.s_[20:40], np.s_[35:]:
        assert_allclose(energies(ours[part]), energies(truth), rtol=0.2)
        assert energies(framewise[part])[0] > 3 * energies(truth)[0]
    assert (energies(kalman) < 0.3 * energies(truth)).all()
    errors = [np.mean((x - truth)[:20] ** 2) for x in (kalman, ours, WATER[:60].mean(0))]
    assert errors[0] < 0.7 * errors[2]
    assert errors[1] < 2.2 * errors[0]


@pytest.mark.parametrize("direction", [1, -1])
def test_invented_waves_travel_the_way_the_real_ones_do(direction):
    frames = pkf.learn_scene(WATER[:60, :, ::direction]).restore([None] * 40, rng=0)
    misses = [np.mean((frames[2:] - np.roll(frames[:-2], s, 2)) ** 2) for s in range(-4, 5)]
    assert np.argmin(misses) - 4 == 2 * direction


@methods
def test_a_still_region_stays_still(method):
    frames = COLOUR.copy()
    frames[:, :19] = COLOUR[0, :19]
    scene = pkf.learn_scene(frames[:60])
    small = scene.observe(frames[60:90], rng=0)
    small[10:20] = np.nan
    restored = scene.restore(small, method, rng=0)
    assert_array_equal(restored[:, :19], frames[:30, :19])
    assert restored[:, 19:].std(axis=0).mean() > 4


@methods
def test_a_colour_that_stood_still_follows_the_others(method):
    frames = np.random.default_rng(0).uniform(0, 60, (40, 1, 1, 1)) + np.full(
        (32, 32, 3), [0, 150, 150]
    )
    frames[:, 15, :, 0] = 0
    scene = pkf.learn_scene(frames)
    small = scene.observe(np.full((40, 32, 32, 3), [100, 250, 250]), rng=0)
    red = scene.restore(small, method, rng=0)[20:, ..., 0]
    rise = red - frames[..., 0].mean(axis=0)
    assert rise[:, 15].mean() > 0.7 * rise[:, 5].mean() > 20


def test_detail_keeps_to_the_range_that_was_seen():
    foam = np.maximum(WATER[:60], 150)  # never darker than the water
    scene = pkf.learn_scene(foam, cell=100, noise=0)
    restored = scene.restore(scene.observe(foam), rng=0)
    assert restored.min() > 145
    assert restored.max() > 170


def test_a_rare_event_is_not_learned():
    frames = WATER[:60].copy()
    frames[:, :16] = 200 + np.random.default_rng(0).normal(size=(60, 16, 56))
    frames[30:38] += np.random.default_rng(1).uniform(0, 120, size=(8, 40, 56))
    restored = pkf.learn_scene(frames).restore([None] * 30, rng=0)
    assert np.abs(restored[:, :12] - 200).max() < 8


@methods
def test_restore_is_a_causal_stream_that_can_be_stored_and_copied(method):
    small = [*SMALL[:3], None, np.nan * SMALL[0], *SMALL[5:]]
    expected = SCENE.restore(small, method, rng=3)
    assert_array_equal(SCENE.restore(small[:6], method, rng=3), expected[:6])
    live = pickle.loads(pickle.dumps(SCENE)).stream(method, rng=3)
    first, size = ref.feed(live, small[:6]), len(pickle.dumps(live))
    with pytest.raises(ValueError, match="small_k is partly missing"):
        live.step(np.where(SMALL[0] > SMALL[0].mean(), np.nan, 1))
    for each in pickle.loads(pickle.dumps(live)), copy.copy(live), live:
        assert_array_equal(np.r_[first, ref.feed(each, small[6:])], expected)
    assert len(pickle.dumps(live)) <= size + 16
    assert b"pkf." not in pickle.dumps(live)


@pytest.mark.parametrize("shape", [(1, 1), (5, 3, 1), (9, 50, 3), (33, 17, 4)])
@pytest.mark.parametrize("dtype", ["u1", "f4", "f8", "i2"])
@pytest.mark.parametrize(("cell", "noise"), [(8, 2), (1, 0), (100, 0)])
def test_any_size_and_type(shape, dtype, cell, noise):
    frames = np.random.default_rng(0).integers(90, 160, (8, *shape)).astype(dtype)
    scene = pkf.learn_scene(list(frames), cell, noise)
    for method in METHODS:
        restored = scene.restore(scene.observe(frames, rng=0), method, rng=0)
        assert (restored.shape, restored.dtype) == (frames.shape, dtype.replace("i2", "f8"))
        assert np.abs(restored - 125.0).max() < 125


def test_units_do_not_matter():
    scenes = pkf.learn_scene(WATER[:60]), pkf.learn_scene(WATER[:60] / 255 - 7, noise=2 / 255)
    small = scenes[0].observe(WATER[60:70], rng=0)
    found = 255 * (scenes[1].restore(small / 255 - 7, rng=0) + 7)
    assert_allclose(found, scenes[0].restore(small, rng=0), atol=1e-2)
    with pytest.raises(ValueError, match="noise is 2, but the frames span only"):
        pkf.learn_scene(WATER / 255, noise=2)


@pytest.mark.parametrize("white", [1, 1023, 4095, 65535])
def test_the_default_noise_is_the_same_share_of_white(white):
    def restored(frames):
        scene = pkf.learn_scene(frames[:60])
        return scene.restore(scene.observe(frames[60:70], rng=0), rng=0)

    frames = WATER / 255 if white == 1 else (WATER * (white / 255)).round().astype("u2")
    assert_allclose(restored(frames) * 255 / white, restored(WATER), atol=1)  # as bytes round


def test_an_ordinary_downscale_will_do():
    frames = COLOUR[:, :37, :53]
    scene, truth = pkf.learn_scene(frames[:60]), frames[60:80]
    theirs = [np.array(Image.fromarray(f).resize(scene.grid[::-1], Image.BOX)) for f in truth]
    errors = [
        np.mean((scene.restore(small, "kalman") - truth.astype(float)) ** 2)
        for small in (theirs, scene.observe(truth, rng=0))
    ]
    assert errors[0] < 1.02 * errors[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pkf.learn_scene(COLOUR[:7]), "frames are too few"),
        (lambda: pkf.learn_scene(WATER[0]), "frames must have shape"),
        (lambda: pkf.learn_scene(np.nan * WATER), "frames must be finite"),
        (lambda: pkf.learn_scene([WATER[0], WATER[0, 1:]]), "frames must be a rectangular"),
        (lambda: pkf.learn_scene(1e20 * WATER), "frames must be within"),
        (lambda: pkf.learn_scene(WATER, cell=0), "cell must be a positive"),
        (lambda: pkf.learn_scene(WATER, noise=-1), "noise must not be negative"),
        (lambda: SCENE.observe(WATER), r"frames must each have shape \(40, 56, 3\)"),
        (lambda: SCENE.restore(SMALL[0]), r"small must have shape \(steps, 5, 7, 3\)"),
        (lambda: SCENE.restore(SMALL * [1, 1, np.nan]), r"small\[0\] is partly missing"),
        (lambda: SCENE.restore(np.inf * SMALL), r"small\[0\] must be finite"),
        (lambda: SCENE.restore(SMALL, "best"), "method must be"),
        (lambda: SCENE.stream().step(COLOUR[0]), r"small_k must have shape \(5, 7, 3\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_texture_against_a_dense_svd():
    frames = np.random.default_rng(0).normal(size=(40, 6, 8)).cumsum(axis=0)
    texture = pkf.learn_texture(frames, components=5, sensor=4, noise=0.3)
    U, s, Vt = np.linalg.svd((frames - frames.mean(0)).reshape(40, -1), full_matrices=False)
    best = frames.mean(0) + ((U * s)[:, :5] @ Vt[:5]).reshape(frames.shape)
    assert_allclose(texture.render(texture.states), best, atol=1e-4)
    assert texture.explained == pytest.approx(np.sum(s[:5] ** 2) / np.sum(s**2))

    left_out = (frames - best).reshape(40, 3, 2, 4, 2).mean(axis=(2, 4)).reshape(40, -1)
    R = left_out.T @ left_out / 40 + texture.noise_std**2 * np.eye(12)
    assert_allclose(texture.model.R, R, atol=1e-5)
    noise = texture.observe(frames, rng=0) - texture.states @ texture.model.C.T - texture.model.bias
    assert (noise - left_out).std() == pytest.approx(texture.noise_std, rel=0.1)
    with pytest.raises(ValueError, match="no motion"):
        pkf.learn_texture(np.full((20, 4, 4), 0.1))


def shore(shifts):
    """Flowing water under rock, seen by a camera that has moved by these rows and columns."""
    frames = stream_bed(60, 96, 128)
    rock = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(48, 128)), 1)
    frames[:, :48] = 128 + 25 * rock / rock.std()
    return np.array([ndimage.shift(*pair, order=1) for pair in zip(frames, shifts, strict=True)])


@pytest.mark.parametrize(
    "shifts",
    [np.random.default_rng(0).uniform(-3, 3, (60, 2)), np.arange(60)[:, None] * [0, 0.1]],
    ids=["shake", "pan"],
)
def test_a_moving_camera_is_pointed_out(shifts):
    with pytest.warns(UserWarning, match="moving camera") as caught:
        pkf.learn_scene(shore(shifts)[:, 8:-8, 8:-8])
    assert caught[0].filename == __file__
    for fixed in shore(0 * shifts), stream_bed(60, 96, 128):
        assert pkf.learn_scene(fixed).shape == (96, 128)


class Subclass(np.ndarray):
    """Like the arrays of imageio.v2."""


@pytest.mark.parametrize("wrap", [Image.fromarray, lambda frame: frame.view(Subclass)])
def test_bytes_come_back_as_bytes(wrap):
    scene = pkf.learn_scene([wrap(frame) for frame in COLOUR[:60]])
    restored = scene.restore(SMALL, rng=0)
    assert restored.dtype == np.uint8
    assert_array_equal(restored, SCENE.restore(SMALL, rng=0))


def test_palette_images_are_learned_as_their_colours():
    images = [Image.fromarray(frame).quantize(32) for frame in COLOUR[:20]]
    scenes = pkf.learn_scene(images), pkf.learn_scene([image.convert("RGB") for image in images])
    assert_array_equal(*(scene.restore(SMALL, rng=0) for scene in scenes))


def test_frames_with_the_channels_first_are_refused():
    for learn in pkf.learn_scene, pkf.learn_texture:
        with pytest.raises(ValueError, match=r"np\.moveaxis\(frames, 1, -1\)"):
            learn(np.moveaxis(COLOUR[:9], -1, 1))
