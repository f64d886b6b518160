"""Fair turns: where a new song joins the queue."""

from collections.abc import Sequence

from rtsep.karaoke.night import Turn, singer_key


def fair_place(queue: Sequence[Turn], singer: str, sung: Sequence[Turn] = ()) -> int:
    """Return the index for a new song of this singer.

    It goes after the singer's other songs, and before the first song with which somebody else
    would sing twice while this singer waits. A newcomer so joins the end of the present round.
    `sung` is the night so far, and ends with the song that is being sung. Songs without a name
    count as one singer's, and the order of those that are queued never changes.
    """
    key = singer_key(singer)
    waiting, earlier = ([singer_key(turn.singer) for turn in turns] for turns in (queue, sung))
    own = [index for index, name in enumerate(waiting) if name == key]
    start, had_a_turn = (own[-1] + 1, set()) if own else (0, set(earlier[-1:]))
    for index in range(start, len(waiting)):
        if waiting[index] in had_a_turn:
            return index
        had_a_turn.add(waiting[index])
    return len(waiting)


def with_turns(
    queue: Sequence[Turn], turns: Sequence[Turn], sung: Sequence[Turn] = ()
) -> tuple[Turn, ...]:
    """Place each of these turns fairly. They are all of one singer, as a playlist's are."""
    if not turns:
        return tuple(queue)
    place = fair_place(queue, turns[0].singer, sung)
    result, rest = [*queue[:place], turns[0]], queue[place:]
    for turn in turns[1:]:
        place = fair_place(rest, turn.singer) if rest else 0
        result += [*rest[:place], turn]
        rest = rest[place:]
    return (*result, *rest)
