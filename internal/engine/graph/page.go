package graph

import "slices"

const (
	pageSize   = 64 // entities in a page
	volumeSize = 64 // pages in a volume

	// maxInline bounds what a write copies: a longer list moves out to a hub.
	maxInline = 64
)

// An owner names the draft that made a piece of a row, and alone may change it.
type owner uint64

// A volume is a row: 4,096 entities with their names and edges.
type volume struct {
	owner  owner
	number int
	pages  [volumeSize]*page
}

type page struct {
	halves     []Half
	hubs       *[pageSize]*hub // nil until the page has one
	starts     [pageSize + 1]uint16
	names      string
	nameStarts [pageSize + 1]uint32
	owner      owner
}

func (p *page) name(i Node) string { return p.names[p.nameStarts[i]:p.nameStarts[i+1]] }

func (p *page) inline(i Node) []Half { return p.halves[p.starts[i]:p.starts[i+1]] }

func (p *page) hub(i Node) *hub {
	if p.hubs == nil {
		return nil
	}
	return p.hubs[i]
}

func (p *page) copyFor(o owner) *page {
	c := *p
	c.owner, c.halves = o, copyWithRoom(p.halves)
	if p.hubs != nil {
		c.hubs = new(*p.hubs)
	}
	return &c
}

// put inserts, replaces or (for zero holders) deletes a half of entity i. The page is owned.
func (p *page) put(i Node, half Half, holders HolderBits) {
	if h := p.hub(i); h != nil {
		p.hubs[i] = h.put(p.owner, half, holders)
		return
	}
	before := len(p.halves)
	p.halves = putSorted(p.halves, int(p.starts[i]), int(p.starts[i+1]), half, holders)
	p.shift(i, len(p.halves)-before)

	if list := p.inline(i); len(list) > maxInline {
		if p.hubs == nil {
			p.hubs = new([pageSize]*hub)
		}
		p.hubs[i] = &hub{owner: p.owner, chunks: []chunk{{p.owner, slices.Clone(list)}}}
		p.halves = slices.Delete(p.halves, int(p.starts[i]), int(p.starts[i+1]))
		p.shift(i, -len(list))
	}
}

func (p *page) shift(i Node, by int) {
	for j := i + 1; j <= pageSize; j++ {
		p.starts[j] += uint16(by)
	}
}

// putSorted changes the sorted range list[start:end] in place.
func putSorted(list []Half, start, end int, half Half, holders HolderBits) []Half {
	at := start + firstFrom(list[start:end], half)
	present := at < end && list[at]>>holdersWidth == half>>holdersWidth
	switch {
	case present && holders == 0:
		return slices.Delete(list, at, at+1)
	case present:
		list[at] = half | Half(holders)
	case holders != 0:
		return slices.Insert(list, at, half|Half(holders))
	}
	return list
}

// firstFrom returns the index of the first half that is not below low.
func firstFrom(list []Half, low Half) int {
	// Most lists are so short that a scan beats a binary search.
	if len(list) > 8 {
		at, _ := slices.BinarySearch(list, low)
		return at
	}
	for i, half := range list {
		if half >= low {
			return i
		}
	}
	return len(list)
}

func between(list []Half, low, high Half) []Half {
	list = list[firstFrom(list, low):]
	return list[:firstFrom(list, high)]
}

// copyWithRoom saves the second copy that the insertion which follows would make.
func copyWithRoom[T any](list []T) []T {
	return append(make([]T, 0, len(list)+2), list...)
}
