package route

import (
	"strings"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// values supplies a route's variables, parsing only the parts of the request that they name.
type values struct {
	request  *inbound.Request
	protocol protocol.Protocol
	call     protocol.Call
	target   inbound.Target
	who      identity.Identity
	object   string // once it is known

	// Each of these is empty until it has been read.
	form inbound.Pairs
	body strictjson.Valid

	// item is the element that each has reached in list. While there is one, known spares the other variables a second search.
	item       element
	list       *variable
	listLength int
	known      map[lookup]value
}

type lookup struct {
	name            string
	noTwins, asSent bool
}

// A value is what a request has at a variable's place. Only text, a number and a boolean have any text.
type value struct {
	kind kind
	text string
}

type kind uint8

const (
	isAbsent kind = iota
	isNull
	isText
	isNumber
	isBoolean
	isArray
	isUnusable // an object, text that a decoder would have to mend, or a place below something that is no object
)

func (v value) isGiven() bool { return v.kind != isAbsent && v.kind != isNull }

// canBeID reports whether a value is a number, or text that is not empty.
func (v value) canBeID() bool { return v.kind == isNumber || v.kind == isText && v.text != "" }

func textValue(text string) value { return value{kind: isText, text: text} }

// has reports whether a variable's stage has come.
func (vs *values) has(v *variable) bool {
	return !v.isLate() || v.stage() == atItem && vs.item.form != noElement
}

// get returns "" for a value that is missing. But a key of a query or a form must be there, and so must a body.
func (vs *values) get(v *variable) (string, error) {
	found, err := vs.lookUp(v)
	switch {
	case err != nil || found.kind != isAbsent || v.aliases != nil:
		return found.text, err
	case v.source == fromQuery:
		return "", inbound.Missing("query", v.key)
	case v.source == fromForm:
		return "", inbound.Missing("form", v.key)
	case v.source == fromBody && vs.body == nil:
		return "", protocol.ErrNotJSON
	}
	return "", nil
}

// lookUp returns a variable's value, from whichever of its places has it.
func (vs *values) lookUp(v *variable) (value, error) {
	if vs.item.form == noElement || v.stage() == atItem || v.aliases.hasItem() {
		return vs.search(v)
	}
	key := lookup{name: v.name, noTwins: v.noTwins, asSent: v.asSent}
	if found, known := vs.known[key]; known {
		return found, nil
	}
	found, err := vs.search(v)
	if err == nil {
		if vs.known == nil {
			vs.known = map[lookup]value{}
		}
		vs.known[key] = found
	}
	return found, err
}

func (vs *values) search(v *variable) (value, error) {
	if v.aliases != nil {
		return vs.agreed(v.aliases)
	}
	r := vs.request
	switch v.source {
	case fromSegment:
		return textValue(v.part.value(vs.target.Segments[v.segment])), inbound.CheckLoss(r.LossyHead, vs.target.Raw[v.segment])
	case fromRest:
		rest, raw := vs.target.Segments[v.segment:], vs.target.Raw[v.segment:]
		return textValue(strings.Join(rest, "/")), inbound.CheckLoss(r.LossyHead, strings.Join(raw, "/"))
	case fromMethod:
		return textValue(r.Method), nil
	case fromQuery:
		return vs.fromQuery(v)
	case fromHeader:
		text, present, err := r.Only(v.key)
		return textIf(present, text), err
	case fromClaim:
		return vs.fromClaim(v)
	case fromBody:
		return vs.fromBody(v)
	case fromForm:
		return vs.fromForm(v, true)
	case fromItem:
		return vs.fromItem(v)
	case fromGroup:
		whole, err := vs.get(&v.group.variable)
		return textValue(v.group.part(whole, v.segment)), err
	case fromSubject:
		return textValue(vs.who.Subject), nil
	case fromObject:
		return textValue(vs.object), nil
	case fromClientAddress:
		address := r.ClientAddress()
		return textIf(address != "", address), nil
	default:
		text, present := r.Context[v.key]
		return textIf(present, text), nil
	}
}

func textIf(present bool, text string) value {
	if !present {
		return value{}
	}
	return textValue(text)
}

func (vs *values) fromClaim(v *variable) (value, error) {
	if vs.who.Anonymous {
		return value{}, identity.ErrNoCredential
	}
	claim := identity.Claim(vs.who.Claims, v.key)
	text, usable := identity.Text(claim)
	switch claim.(type) {
	case nil:
		return value{}, nil
	case bool:
		return value{kind: isBoolean, text: text}, nil
	case string:
		if usable {
			return textValue(text), nil
		}
	default:
		if usable {
			return value{kind: isNumber, text: text}, nil
		}
	}
	return value{kind: isUnusable}, nil
}

func (vs *values) fromQuery(v *variable) (value, error) {
	query, err := vs.request.Query(vs.target)
	if err != nil {
		return value{}, err
	}
	return fromPairs(query, v)
}

// fromForm with onlyThere refuses the key in the query: backends merge the two, and differ on which wins.
func (vs *values) fromForm(v *variable, onlyThere bool) (value, error) {
	form, err := vs.readForm()
	if err == nil && onlyThere {
		err = vs.target.CheckLacks(v.key)
	}
	if err != nil {
		return value{}, err
	}
	return fromPairs(form, v)
}

// readForm takes a request with no body for an empty form.
func (vs *values) readForm() (form inbound.Pairs, err error) {
	if vs.form.Text == "" && vs.request.MayHaveBody() {
		vs.form, err = vs.request.Form()
	}
	return vs.form, err
}

func fromPairs(pairs inbound.Pairs, v *variable) (value, error) {
	if v.noTwins {
		if err := pairs.CheckNoTwin(v.key); err != nil {
			return value{}, err
		}
	}
	text, present, err := pairs.Only(v.key)
	return textIf(present, text), err
}
