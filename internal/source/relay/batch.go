package relay

import (
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"iter"
	"strings"
	"sync/atomic"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
)

// A judge decides, by the receiver's own model, which of one connection's edges reach the graph.
type judge struct {
	hello
	holders []string
	model   *schema.Model
	report  func(table int, misfit error)

	// misfits has a hash of each edge that is held and does not fit. It only serves to count them, by table.
	misfits      map[uint64]bool
	misfitCounts []atomic.Int64
}

var misfitSeed = maphash.MakeSeed()

func newJudge(plan *Plan, h hello) *judge {
	j := &judge{hello: h, model: plan.model, misfits: map[uint64]bool{}, misfitCounts: make([]atomic.Int64, len(h.Tables))}
	for _, table := range h.Tables {
		j.holders = append(j.holders, holderPrefix(plan.Name)+table)
	}
	return j
}

func (j *judge) admits(r *record) bool {
	err := j.model.CheckEdge(r.From, r.Label, r.To)
	if err == nil {
		return true
	}
	hash, held := maphash.String(misfitSeed, r.key), len(r.Copies) > 0
	switch {
	case held && !j.misfits[hash]:
		j.misfits[hash] = true
		j.misfitCounts[r.Holder].Add(1)
		j.report(r.Holder, fmt.Errorf("%.300q: %w", r.From+" "+r.Label+" "+r.To, err))
	case !held && j.misfits[hash]:
		delete(j.misfits, hash)
		j.misfitCounts[r.Holder].Add(-1)
	}
	return false
}

// A batch is a whole copy or a whole change, less the misfits. As a copy, it implements source.Reading.
type batch struct {
	holders []string
	blocks  []string        // of records that are known to be well formed
	keys    map[string]bool // made by the first Holds, which a first copy never needs
	key     []byte          // room for the key at hand
}

// readBatch reads on from a first frame, which it is given, to the frame that ends the batch.
func readBatch(frames *frameReader, kind frameKind, body []byte, j *judge, maxBytes int64) (*batch, error) {
	b := &batch{holders: j.holders}
	var size int64
	var count uint64
	for kind == frameEdges && len(body) > 0 {
		size += int64(len(body))
		if size > maxBytes {
			return nil, malformed("a copy or a change has more than %d MiB, which is the limit", maxBytes>>20)
		}
		records, err := b.add(string(body), j)
		if err != nil {
			return nil, err
		}
		count += records
		kind, body, err = frames.next()
		if err != nil {
			return nil, err
		}
	}
	if kind != frameEnd || len(body) != 8 || binary.BigEndian.Uint64(body) != count {
		return nil, malformed("a copy or a change does not end with the number of its edges")
	}
	return b, nil
}

// add returns how many records a frame has, misfits included.
func (b *batch) add(text string, j *judge) (count uint64, err error) {
	var fitting strings.Builder
	fitting.Grow(len(text))
	for r := (record{}); text != ""; count++ {
		text, err = r.cut(text, len(b.holders))
		if err != nil {
			return 0, err
		}
		if j.admits(&r) {
			fitting.WriteString(r.whole)
		}
	}
	b.blocks = append(b.blocks, fitting.String())
	return count, nil
}

func (b *batch) records(yield func(*record) bool) {
	var r record
	for _, text := range b.blocks {
		for text != "" {
			text, _ = r.cut(text, len(b.holders)) // add has checked it
			if !yield(&r) {
				return
			}
		}
	}
}

// Holders implements source.Reading.
func (b *batch) Holders() []string { return b.holders }

// All implements source.Reading.
func (b *batch) All() iter.Seq[source.Holding] {
	return func(yield func(source.Holding) bool) {
		b.records(func(r *record) bool { return yield(r.Holding) })
	}
}

// Holds implements source.Reading.
func (b *batch) Holds(holder int, edge store.Relationship) bool {
	if b.keys == nil {
		b.keys = map[string]bool{}
		for r := range b.records {
			b.keys[r.key] = len(r.Copies) > 0
		}
	}
	b.key = appendKey(b.key[:0], holder, edge)
	return b.keys[string(b.key)]
}

// readCopy reads all that a relay sends before its first status. It calls report with each edge that does not fit, then and later.
func readCopy(frames *frameReader, plan *Plan, report func(table string, misfit error)) (*batch, *judge, error) {
	h, err := frames.readHello()
	if err != nil {
		return nil, nil, err
	}
	j := newJudge(plan, h)
	j.report = func(table int, misfit error) { report(h.Tables[table], misfit) }
	kind, body, err := frames.next()
	if err != nil {
		return nil, nil, err
	}
	b, err := readBatch(frames, kind, body, j, maxCopyBytes)
	return b, j, err
}
