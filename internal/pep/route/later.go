package route

import (
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// laterChecks are those that follow a route's own decision, with the request's values in them.
type laterChecks struct {
	item check
}

func (p *Pending) bindLaterChecks(m *Match) (err error) {
	if p.Filter != nil {
		p.item, err = m.bindCheck(p.Filter.check)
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
	f := filler{body: body, root: item}
	f.restrict(p.where, atItem)
	c := Check{Object: f.text(p.item.object), Action: f.text(p.item.action)}
	if f.err != nil {
		return Check{}, f.err
	}
	if err := schema.CheckID(idOf(c.Object)); err != nil {
		return Check{}, err
	}
	return c, schema.CheckAction(c.Action)
}
