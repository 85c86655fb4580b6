package store

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
)

// A Topic is the hash of something that a commit can read or touch. Two that collide cost
// only a retry. Logs hold topics, so how they are made is part of the PostgreSQL format.
type Topic int32

const (
	// Everything is touched by a commit that bears on all others, and is in every Basis.
	Everything Topic = 0
	// AnyCommit in a Basis stands for a read of the whole graph.
	AnyCommit Topic = 1
	// maxTopics holds a wall's first read in a class of 40,000. More count as everything.
	maxTopics = 1 << 17
)

func topic(text string) Topic {
	sum := sha256.Sum256([]byte(text))
	return Topic(binary.BigEndian.Uint32(sum[:]))
}

// AnyEdge is the topic of whether an entity is known, or is in a relationship.
func AnyEdge(entity string) Topic { return topic(entity) }

// EdgeList is the topic of the edges that start, or end, at an entity. The label may be a history wildcard.
func EdgeList(entity, label string, incoming bool) Topic {
	if incoming {
		return topic(entity + "\t<" + label)
	}
	return topic(entity + "\t>" + label)
}

// Reservations is the topic of which of a subject's history edges may yet be withdrawn.
func Reservations(subject string) Topic { return topic(subject + "\tholds") }

// Awaited is the topic of which unsettled requests would add a relationship of an entity.
func Awaited(entity string) Topic { return topic(entity + "\tawaited") }

// Topic is that of the note's own value.
func (n Note) Topic() Topic { return topic("\t" + n.Kind + "\t" + n.Key) }

// A Basis is the topics that a commit read, with repeats. A shared store refuses the commit if a later one Touches any of them.
type Basis []Topic

// Topics returns each once, with Everything; or nil if any commit at all must count.
func (b Basis) Topics() []Topic {
	all := distinct(append(slices.Clip(b), Everything))
	if len(all) > maxTopics || slices.Contains(all, AnyCommit) {
		return nil
	}
	return all
}

func distinct(topics []Topic) []Topic {
	slices.Sort(topics)
	return slices.Compact(topics)
}

// Touches returns the topics that the batch changes, each once.
func (b *Batch) Touches() []Topic {
	if len(b.Cancel) > 0 || b.HasNote(NoteImport) {
		return []Topic{Everything}
	}
	var t touched
	for _, r := range b.Remove {
		t.change(r)
	}
	for _, e := range b.Add {
		t.change(e.Relationship)
	}
	for _, r := range b.Record {
		t.change(r.Relationship)
	}
	for _, r := range b.Erase {
		// Only the lists: an erasure cannot make an entity known, or take it out of a relationship.
		t.list(r.From, r.Label, false)
		t.list(r.To, r.Label, true)
	}
	for _, n := range b.Notes {
		t.add(n.Topic())
		if n.About != "" {
			t.add(Reservations(n.About))
		}
	}
	for _, entity := range b.Awaits {
		t.add(Awaited(entity))
	}
	topics := distinct(t.topics)
	if len(topics) > maxTopics {
		return []Topic{Everything}
	}
	return topics
}

// touched gathers the topics of a batch, with repeats.
type touched struct {
	topics []Topic
	last   Relationship
}

func (t *touched) add(topic Topic) { t.topics = append(t.topics, topic) }

// change adds both ends of an edge that comes or goes. A run of edges with the same start hashes that start once.
func (t *touched) change(r Relationship) {
	if r.From != t.last.From || r.Label != t.last.Label {
		t.list(r.From, r.Label, false)
		t.add(AnyEdge(r.From))
	}
	t.list(r.To, r.Label, true)
	t.add(AnyEdge(r.To))
	t.last = r
}

// list adds a list of edges and, for history, the list under the label's wildcard.
func (t *touched) list(entity, label string, incoming bool) {
	t.add(EdgeList(entity, label, incoming))
	if strings.Contains(label, "(") {
		t.add(EdgeList(entity, schema.Wildcard(label), incoming))
	}
}
