"""The speech models of the `lyrics` extra: one hears letters, and one writes down the words."""

import importlib.util
import re
from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads its parts on first use, so the app does not wait for them to start.
from numpy.typing import NDArray

from rtsep.errors import RtsepError, check_choice
from rtsep.karaoke.voice import VOICE_RATE, Mono, Progress, levels_db, no_progress
from rtsep.system.installation import how_to_add

LETTER_MODEL = "facebook/wav2vec2-base-960h"
WORD_MODEL = "openai/whisper-small"
STEP_FRAMES = 320
STEP_SECONDS = STEP_FRAMES / VOICE_RATE
_PIECE_STEPS, _CONTEXT_STEPS = 500, 40  # The model learnt from utterances of about this length.
_PASSAGE_STEPS, _MOST_TOKENS = 1400, 200
_SUNG_DB, _SILENT_DB = -18, -30


class Letters(NamedTuple):
    """How likely each letter is at each step of a voice."""

    log_odds: NDArray[np.float32]  # (steps, symbols), as log probabilities.
    alphabet: NDArray[np.str_]  # "_" is the blank, " " parts words, and "" is of no use.
    levels_db: NDArray[np.float64]  # Of the voice, at each step.

    @property
    def symbols(self) -> dict[str, int]:
        return {symbol: index for index, symbol in enumerate(self.alphabet.tolist()) if symbol}


def has_extra() -> bool:
    return all(map(importlib.util.find_spec, ("torch", "transformers", "anyascii")))


def check_extra() -> None:
    if not has_extra():
        raise RtsepError(f"Timing words needs the lyrics extra. {how_to_add('lyrics')}")


def _load(name: str, *kinds: str) -> list[Any]:
    """From the Hugging Face hub, or a folder. No code that comes with a model is run."""
    check_extra()
    import transformers

    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    failure: Exception | None = None
    for offline in (True, False):  # A party may have no network, and asking would wait for it.
        try:
            options = {"local_files_only": offline, "trust_remote_code": False}
            return [getattr(transformers, k).from_pretrained(name, **options) for k in kinds]
        except Exception as error:  # The hub, the tokenizers and torch each have their own kinds.
            failure = error
    reason = str(failure).strip().split("\n")[0][:200].rstrip(".")
    raise RtsepError(
        f"Cannot load the speech model {name}: {reason}. Check the name and the network, or give "
        "a folder that holds the model."
    )


def hear_letters(
    voice: Mono, name: str = LETTER_MODEL, progress: Progress = no_progress
) -> Letters:
    """Any model of the wav2vec2 family that spells will do."""
    tokenizer, model = _load(name, "AutoTokenizer", "AutoModelForCTC")
    import torch

    if getattr(model.config, "inputs_to_logits_ratio", None) != STEP_FRAMES:
        raise RtsepError(f"{name} is not a model like wav2vec2, which hears 50 letters a second.")
    tokens = {index: token.lower() for token, index in tokenizer.get_vocab().items()}
    spelt = {n: t.replace("|", " ") for n, t in tokens.items() if len(t) == 1 and t != "_"}
    spelt[tokenizer.pad_token_id] = "_"
    alphabet = np.array([spelt.get(index, "") for index in range(model.config.vocab_size)])
    levels = levels_db(voice, STEP_FRAMES)
    log_odds = np.full((len(levels), model.config.vocab_size), -20, np.float32)
    log_odds[:, tokenizer.pad_token_id] = 0
    padded = np.pad(voice, (0, STEP_FRAMES))
    for start in range(0, len(levels), _PIECE_STEPS):
        progress(start / len(levels))
        stop = min(start + _PIECE_STEPS, len(levels))
        if levels[start:stop].max() < _SILENT_DB:
            continue
        first = max(start - _CONTEXT_STEPS, 0)
        piece = padded[first * STEP_FRAMES : (stop + _CONTEXT_STEPS) * STEP_FRAMES]
        with torch.inference_mode():
            logits = model(torch.from_numpy((piece - piece.mean()) / piece.std())[None]).logits
        log_odds[start:stop] = logits[0, start - first : stop - first].log_softmax(-1).numpy()
    return Letters(log_odds, alphabet, levels)


def _passages(voice: Mono) -> list[Mono]:
    """Cut at the quietest moments, to fit Whisper's window. It makes up words for a silence."""
    levels = scipy.ndimage.uniform_filter1d(levels_db(voice, STEP_FRAMES), 15)
    sung, passages, start = levels > _SUNG_DB, [], 0
    while sung[start:].any():
        start = max(start, start + int(sung[start:].argmax()) - _CONTEXT_STEPS)
        stop = start + _PASSAGE_STEPS
        if stop < len(levels):
            stop -= int(levels[stop : stop - _PASSAGE_STEPS // 2 : -1].argmin())
        if len(heard := np.flatnonzero(sung[start:stop])) * STEP_SECONDS > 1:
            end = min(stop, start + heard[-1] + _CONTEXT_STEPS)
            passages.append(voice[start * STEP_FRAMES : end * STEP_FRAMES])
        start = stop
    return passages


def _without_noises(text: str) -> str:
    """Whisper names what is not speech in brackets, and can stick on one phrase."""
    text = re.sub(r"\[[^\]]*\]|\([^)]*\)|\*[^*]*\*|[♪♫\"\ufffd]", " ", text)
    return " ".join(re.sub(r"(.{2,60}?)\1{8,}", r"\1" * 4, text).split())


def write_down(
    voice: Mono,
    name: str = WORD_MODEL,
    language: str | None = None,
    progress: Progress = no_progress,
) -> list[str]:
    """The words, a passage to a row. `language` is a code such as "en", or else it is heard."""
    processor, model = _load(name, "AutoProcessor", "AutoModelForSpeechSeq2Seq")
    import torch

    if model.config.model_type != "whisper":
        raise RtsepError(f"{name} is not a Whisper model. Try {WORD_MODEL}.")
    tokens = getattr(model.generation_config, "lang_to_id", None) or {}
    codes = {token.strip("<|>"): number for token, number in tokens.items()}
    if language:
        check_choice("language", language, codes or ["en"])
    passages, rows = _passages(voice), []

    def features(passage: Mono) -> Any:
        loud = 0.5 * passage / np.abs(passage).max()
        return processor(loud, sampling_rate=VOICE_RATE, return_tensors="pt").input_features

    with torch.inference_mode():
        if codes and passages and not language:
            heard = int(model.detect_language(features(max(passages, key=len)))[0])
            language = next(code for code, number in codes.items() if number == heard)
        options = {"language": language, "task": "transcribe"} if codes else {}
        for index, passage in enumerate(passages):
            progress(index / len(passages))
            written = model.generate(features(passage), max_new_tokens=_MOST_TOKENS, **options)
            rows.append(_without_noises(processor.decode(written[0], skip_special_tokens=True)))
    return [row for row in rows if any(map(str.isalnum, row))]
