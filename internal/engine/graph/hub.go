package graph

import (
	"slices"
	"sort"
)

// maxChunk balances the two things that a write to a hub copies: one chunk, and the list of chunks.
const maxChunk = 1024

// A hub is the sorted list of an entity with many edges, cut into chunks, none empty.
type hub struct {
	owner  owner
	chunks []chunk
}

type chunk struct {
	owner  owner
	halves []Half
}

// chunkFor returns the index of the chunk where half is, or belongs.
func (h *hub) chunkFor(half Half) int {
	return sort.Search(len(h.chunks)-1, func(i int) bool {
		halves := h.chunks[i].halves
		return halves[len(halves)-1] >= half
	})
}

// put is page.put for a hub. It returns the changed hub, or nil if that is empty.
func (h *hub) put(o owner, half Half, holders HolderBits) *hub {
	if h.owner != o {
		h = &hub{owner: o, chunks: copyWithRoom(h.chunks)}
	}
	i := h.chunkFor(half)
	halves := h.chunks[i].halves
	if h.chunks[i].owner != o {
		halves = copyWithRoom(halves)
	}
	halves = putSorted(halves, 0, len(halves), half, holders)
	switch {
	case len(halves) > maxChunk:
		middle := len(halves) / 2
		h.chunks = slices.Replace(h.chunks, i, i+1, chunk{o, slices.Clone(halves[:middle])}, chunk{o, slices.Clone(halves[middle:])})
	case len(halves) > 0:
		h.chunks[i] = chunk{o, halves}
	case len(h.chunks) > 1:
		h.chunks = slices.Delete(h.chunks, i, i+1)
	default:
		return nil
	}
	return h
}

func (h *hub) appendBetween(runs [][]Half, low, high Half) [][]Half {
	for _, c := range h.chunks[h.chunkFor(low):] {
		run := between(c.halves, low, high)
		if len(run) == 0 {
			break
		}
		runs = append(runs, run)
	}
	return runs
}
