package graph

import (
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// A trace notes what is read of a draft, so that a shared store can tell whether
// other commits bear on what was decided there. Scratch drafts share their parent's.
type trace struct {
	lists  map[tracedList]struct{}
	last   tracedList
	topics store.Basis
}

type tracedList struct {
	node Node
	key  Key
}

// anyKey stands for all the edges of a node.
const anyKey = ^Key(0)

// StartTrace starts noting what is read.
func (d *Draft) StartTrace() {
	d.trace = &trace{lists: map[tracedList]struct{}{}, last: tracedList{everyNode, anyKey}}
}

// EndTrace returns what was read, or nil if there was no trace.
func (d *Draft) EndTrace() (basis store.Basis) {
	if d.trace != nil {
		basis, d.trace = d.trace.topics, nil
	}
	return basis
}

// Untraced calls do, which adds nothing to the trace.
func (d *Draft) Untraced(do func() error) error {
	defer func(t *trace) { d.trace = t }(d.trace)
	d.trace = nil
	return do()
}

// Tracing reports whether a topic is worth working out.
func (v *View) Tracing() bool { return v.trace != nil }

// DependOn adds a topic to the trace, if there is one.
func (v *View) DependOn(topic store.Topic) {
	if v.trace != nil {
		v.trace.topics = append(v.trace.topics, topic)
	}
}

// read is small enough to be inlined, as every step of a search calls it.
func (v *View) read(n Node, key Key) {
	if v.trace != nil {
		v.traceList(tracedList{n, key})
	}
}

// traceList can skip a node that the view lacks: its name was looked up and not found, so the trace has all its edges.
func (v *View) traceList(l tracedList) {
	t := v.trace
	if l == t.last || l.node >= v.nodes {
		return
	}
	if _, seen := t.lists[l]; seen {
		return
	}
	t.last = l
	if v.stamps != nil { // a scratch draft's numbers may come to mean other entities
		t.lists[l] = struct{}{}
	} else {
		t.last.node = everyNode
	}
	if l.key == anyKey {
		v.DependOn(store.AnyEdge(v.Name(l.node)))
	} else {
		v.DependOn(store.EdgeList(v.Name(l.node), v.Labels.pattern(l.key), l.key.Backward()))
	}
}

// pattern is Name for a key that may be a wildcard.
func (l *Labels) pattern(k Key) string {
	if k == k.wildcard() {
		for word, kind := range historyKinds {
			if kind == k.kind() {
				return schema.HistoryLabel(word, schema.Any)
			}
		}
	}
	return l.Name(k)
}
