package graph

import "github.com/rppm/rppm/internal/schema"

// Frozen returns a scratch draft whose clock stands still, so that a long piece of work judges all edges at one instant.
func (v *View) Frozen() *Draft {
	d := v.Scratch()
	d.Clock = &Clock{}
	d.Clock.Set(v.Clock.Now())
	return d
}

// Mention gives an entity a node, but no edge.
func (d *Draft) Mention(entity string) Node {
	n, _ := d.intern(entity, true)
	return n
}

// Spell returns any key as a path would have it, with a ^ if it is backward.
func (l *Labels) Spell(k Key) (text string) {
	if k.Backward() {
		text = "^"
	}
	for word, kind := range historyKinds {
		if k == k.wildcard() && k.kind() == kind {
			return text + schema.HistoryLabel(word, schema.Any)
		}
	}
	return text + l.Name(k)
}
