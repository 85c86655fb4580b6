package walk

import (
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
)

// A Binder turns automata into programs over one graph's keys. Those that they share, it binds once.
type Binder struct {
	Model    *schema.Model
	Labels   *graph.Labels
	programs map[*pathcond.Automaton]*Program
}

// Bind turns labels into keys. A symmetric label becomes a move each way.
func (b *Binder) Bind(a *pathcond.Automaton) (*Program, error) {
	if p := b.programs[a]; p != nil || a == nil {
		return p, nil
	}
	count := len(a.Moves)
	p := &Program{
		expr:   a.Expr,
		moves:  [2][][]move{make([][]move, count), make([][]move, count)},
		starts: [2][]state{Forward: {0}},
		ends:   [2][]bool{a.Final, make([]bool, count)},
	}
	if b.programs == nil {
		b.programs = map[*pathcond.Automaton]*Program{}
	}
	b.programs[a] = p
	p.ends[Backward][0] = true
	for from, moves := range a.Moves {
		if a.Final[from] {
			p.starts[Backward] = append(p.starts[Backward], state(from))
		}
		for _, m := range moves {
			if err := b.bindMove(p, state(from), m); err != nil {
				return nil, err
			}
		}
	}
	p.close()
	p.findLastKeys()
	return p, nil
}

func (b *Binder) bindMove(p *Program, from state, m pathcond.Move) (err error) {
	var keys []graph.Key
	if m.Kind == pathcond.Follow || m.Kind == pathcond.Every {
		if keys, err = b.keys(m); err != nil {
			return err
		}
	}
	if m.Kind == pathcond.Follow {
		for _, key := range keys {
			p.add(from, state(m.To), move{key: key}, move{key: key.Reverse()})
		}
		return nil
	}
	d := detour{kind: m.Kind, reversed: m.Reversed, keys: keys, label: m.Label}
	if m.Kind == pathcond.Widen {
		d.prefix, d.wildcard = m.Label+":", m.Label+":"+schema.Any
	}
	if m.Kind == pathcond.Every {
		for _, typ := range b.Model.Labels[m.Label].Wildcards() {
			d.wildcards = append(d.wildcards, typ+":"+schema.Any)
		}
	}
	if d.other, err = b.Bind(m.Other); err != nil {
		return err
	}
	p.guarded = p.guarded || d.isTest()
	p.detours = append(p.detours, d)
	taken := move{key: detourKey | graph.Key(len(p.detours)-1)}
	p.add(from, state(m.To), taken, taken)
	return nil
}

func (b *Binder) keys(m pathcond.Move) ([]graph.Key, error) {
	key, err := b.Labels.Key(m.Label)
	switch {
	case b.Model.Labels[m.Label].Symmetric:
		return []graph.Key{key, key.Reverse()}, err
	case m.Reversed:
		return []graph.Key{key.Reverse()}, err
	}
	return []graph.Key{key}, err
}

func (p *Program) add(from, to state, forward, backward move) {
	forward.to, backward.to = to, from
	p.moves[Forward][from] = append(p.moves[Forward][from], forward)
	p.moves[Backward][to] = append(p.moves[Backward][to], backward)
	p.onward[Forward][p.phaseOf(from)] |= p.phaseOf(to).set()
	p.onward[Backward][p.phaseOf(to)] |= p.phaseOf(from).set()
}

func (p *Program) findLastKeys() {
	// maxLastKeys is where looking at each stops being cheaper than starting a search.
	const maxLastKeys = 4
	var keys []graph.Key
	for _, final := range p.starts[Backward] {
		for _, m := range p.moves[Backward][final] {
			if m.key&detourKey != 0 || len(keys) > maxLastKeys {
				return
			}
			if !slices.Contains(keys, m.key) {
				keys = append(keys, m.key)
			}
		}
	}
	if !p.ends[Forward][0] {
		p.lastKeys = keys
	}
}
