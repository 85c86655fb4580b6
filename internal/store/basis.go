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

// A Basis is a set of topics, with repeats.
type Basis []Topic

// Topics returns each once, with Everything; or nil if any commit at all must count.
func (b Basis) Topics() []Topic {
	if all := distinct(append(slices.Clip(b), Everything)); len(all) <= maxTopics && !slices.Contains(all, AnyCommit) {
		return all
	}
	return nil
}

func distinct(topics []Topic) []Topic {
	slices.Sort(topics)
	return slices.Compact(topics)
}

// Touches returns the topics that the batch changes, each once.
func (b *Batch) Touches() []Topic {
	if len(b.Cancel) > 0 || slices.ContainsFunc(b.Notes, func(n Note) bool { return n.Kind == NoteImport }) {
		return []Topic{Everything}
	}
	var topics []Topic
	end := func(entity, label string, incoming, erased bool) {
		topics = append(topics, EdgeList(entity, label, incoming))
		if strings.Contains(label, "(") {
			topics = append(topics, EdgeList(entity, schema.Wildcard(label), incoming))
		}
		if !erased { // an erasure cannot make an entity known, or take it out of a relationship
			topics = append(topics, AnyEdge(entity))
		}
	}
	var last Relationship
	touch := func(e Relationship, erased bool) {
		if erased || e.From != last.From || e.Label != last.Label {
			end(e.From, e.Label, false, erased)
		}
		end(e.To, e.Label, true, erased)
		last = e
	}
	for _, e := range b.Remove {
		touch(e, false)
	}
	for _, r := range b.Add {
		touch(r.Relationship, false)
	}
	for _, r := range b.Record {
		touch(r.Relationship, false)
	}
	for _, e := range b.Erase {
		touch(e, true)
	}
	for _, n := range b.Notes {
		if topics = append(topics, n.Topic()); n.About != "" {
			topics = append(topics, Reservations(n.About))
		}
	}
	for _, entity := range b.Awaits {
		topics = append(topics, Awaited(entity))
	}
	if topics = distinct(topics); len(topics) > maxTopics {
		return []Topic{Everything}
	}
	return topics
}
