package route

import (
	"fmt"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// laterChecks are those that follow a route's own decision, with the request's values in them.
type laterChecks struct {
	item, answer check
	// Narrowing is nil without narrow.
	Narrowing *Narrowing
}

func (p *Pending) bindLaterChecks(m *Match) (err error) {
	if p.Filter != nil {
		p.item, err = m.bindCheck(p.Filter.check)
		if err != nil {
			return err
		}
	}
	if p.Narrow != nil {
		p.Narrowing, err = m.readNarrowing(p.Narrow)
		if err != nil {
			return err
		}
	}
	if p.CheckAnswer != nil {
		p.answer, err = m.bindCheck(p.CheckAnswer.check)
	}
	return err
}

func (m *Match) bindCheck(c check) (check, error) {
	object, err := m.bind(c.object)
	if err != nil {
		return check{}, err
	}
	action, err := m.bind(c.action)
	return check{object: object, action: action}, err
}

// Item returns the check for one element of a filtered list.
func (p *Pending) Item(body inbound.Document, item strictjson.Span) (Check, error) {
	f := filler{Answering: p.Answering, body: body, item: item, list: p.Filter.Items}
	f.restrict(p.where, atItem)
	return f.check(p.item)
}

// AnswerCheck returns the check of check_answer. body is the zero Document unless that reads it.
func (p *Pending) AnswerCheck(answer *inbound.Answer, body inbound.Document) (Check, error) {
	f := filler{Answering: p.Answering, answer: answer, body: body}
	f.restrict(p.where, atAnswer)
	return f.check(p.answer)
}

func (f *filler) check(bound check) (Check, error) {
	c := Check{Object: f.text(bound.object), Action: f.text(bound.action)}
	if f.err != nil {
		return Check{}, f.err
	}
	if err := schema.CheckID(idOf(c.Object)); err != nil {
		return Check{}, err
	}
	return c, schema.CheckAction(c.Action)
}

// CheckAbsent fails unless an answer is known to lack every key in on_success.absent. It calls read only if there are any.
func (a *Answering) CheckAbsent(read func() (inbound.Document, error)) error {
	for _, key := range a.absent {
		body, err := read()
		if err != nil {
			return err
		}
		if !lacks(body, key.path) {
			return fmt.Errorf("%s is there, or a parser might find it", key.name)
		}
	}
	return nil
}

// IsLeftOut reports whether an answer has left out its list, as the backend does with an empty one.
func (f *Filter) IsLeftOut(body inbound.Document) bool { return f.OmitsEmpty && lacks(body, f.Items) }

// lacks reports whether the body is an object in which every parser would find nothing at a path of keys, or null.
func lacks(body inbound.Document, path []string) bool {
	root := body.Root()
	_, kind, err := locate(body.Valid, root, &variable{path: path, noTwins: true})
	return body.Valid[root.Start] == '{' && err == nil && !value{kind: kind}.isGiven()
}
