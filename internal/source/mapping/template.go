package mapping

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
)

// A template is an edge with columns in it. It is split when the configuration loads,
// so that no value can move text from one part to another.
type template struct {
	from, to end
	label    pattern
}

// An end is TYPE:ID, or one column that holds both. Then typ is empty.
type end struct{ typ, id pattern }

// A pattern is text and columns in turn.
type pattern []piece

type piece struct {
	text   string
	column int // if text is empty
}

func (t *Table) parse(text string) (edge template, err error) {
	words, err := t.words(text)
	if err != nil {
		return edge, err
	}
	if len(words) != 3 {
		return edge, fmt.Errorf(`an edge has three parts with spaces between them, as in "user:{user_id} member team:{team_id}"; this has %d`, len(words))
	}
	if edge.from, err = splitEnd(words[0]); err == nil {
		edge.to, err = splitEnd(words[2])
	}
	edge.label = words[1]
	return edge, err
}

// words splits at the spaces that are outside braces.
func (t *Table) words(text string) (words []pattern, err error) {
	var word pattern
	for text += " "; text != ""; {
		at := strings.IndexAny(text, "{} \t\r\n")
		if at > 0 {
			word = append(word, piece{text: text[:at]})
		}
		mark := text[at]
		text = text[at+1:]
		switch {
		case mark == '}':
			return nil, errors.New("a } has no { before it")
		case mark == '{':
			name, rest, closed := strings.Cut(text, "}")
			if !closed || strings.Contains(name, "{") {
				return nil, errors.New("a { is not closed")
			} else if err := checkIdentifier(name); err != nil {
				return nil, err
			}
			word, text = append(word, piece{column: t.column(name)}), rest
		case len(word) > 0:
			words, word = append(words, word), nil
		}
	}
	return words, nil
}

func splitEnd(word pattern) (end, error) {
	if len(word) == 1 && word[0].text == "" {
		return end{id: word}, nil
	}
	for i, p := range word {
		before, after, found := strings.Cut(p.text, ":")
		if !found {
			continue
		}
		e := end{typ: slices.Clone(word[:i]), id: word[i+1:]}
		if before != "" {
			e.typ = append(e.typ, piece{text: before})
		}
		if after != "" {
			e.id = append(pattern{{text: after}}, e.id...)
		}
		if len(e.typ) > 0 && len(e.id) > 0 {
			return e, nil
		}
		break
	}
	return end{}, errors.New("each end of an edge is TYPE:ID, such as user:{user_id}")
}

// fixed returns the pattern's text, or "" if it holds a column.
func (p pattern) fixed() string {
	if len(p) != 1 {
		return ""
	}
	return p[0].text
}

// sample returns an entity of a type that the end could give, or "".
func (e end) sample(typ string) string {
	if fixed := e.typ.fixed(); fixed != "" && fixed != typ {
		return ""
	}
	return typ + ":" + cmp.Or(e.id.fixed(), "id")
}

// admitted lists one edge of each kind that the template can make and the model takes.
func (t template) admitted(model *schema.Model) (kinds []string) {
	for _, label := range model.LabelNames() {
		if fixed := t.label.fixed(); fixed != "" && fixed != label {
			continue
		}
		for _, pair := range model.Labels[label].Pairs {
			for _, types := range [][2]string{{pair.From, pair.To}, {pair.To, pair.From}} {
				if from, to := t.from.sample(types[0]), t.to.sample(types[1]); from != "" && to != "" && model.CheckEdge(from, label, to) == nil {
					kinds = append(kinds, from+" "+label+" "+to)
				}
			}
		}
	}
	slices.Sort(kinds)
	return slices.Compact(kinds)
}

// check refuses a template of which no row could make an edge.
func (t template) check(model *schema.Model) error {
	if len(t.admitted(model)) > 0 {
		return nil
	}
	from, label, to := t.from.typ.fixed(), t.label.fixed(), t.to.typ.fixed()
	if from != "" && label != "" && to != "" {
		return model.CheckEdge(t.from.sample(from), label, t.to.sample(to))
	}
	for _, typ := range []string{from, to} {
		if err := model.CheckType(typ); typ != "" && err != nil {
			return err
		}
	}
	return errors.New("the model has no label that this edge could fit, whatever a row holds")
}
