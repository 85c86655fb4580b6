package route

import (
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// readJSON has the protocol read the body, once. It leaves vs.body nil if there is none.
func (vs *values) readJSON() (err error) {
	if vs.body == nil {
		vs.body, err = vs.call.Body(vs.request)
	}
	return err
}

func (vs *values) fromBody(v *variable) (value, error) {
	if err := vs.readJSON(); err != nil || vs.body == nil {
		return value{}, err
	}
	return vs.fromJSON(vs.body.Root(), nil, v)
}

// fromJSON takes the path of the list, if in is one of its elements.
func (vs *values) fromJSON(in strictjson.Span, list []string, v *variable) (value, error) {
	at, kind, err := locate(vs.body, in, v)
	switch {
	case err != nil || kind == isNull || kind == isUnusable:
		return value{kind: kind}, err
	case kind == isAbsent:
		return defaultAt(vs.protocol, absentAt(protocol.InRequest, vs.body, in, list, v), v.asSent), nil
	}
	found := valueAt(vs.body, at)
	return found, inbound.CheckLoss(vs.request.LossyBody, found.text)
}

func valueAt(document strictjson.Valid, at strictjson.Span) value {
	found := value{kind: kindOf(document[at.Start])}
	switch found.kind {
	case isBoolean:
		found.text = string(document[at.Start:at.End])
	case isText, isNumber:
		found.text = document.Text(at)
		if found.text == "" && at.End-at.Start > len(`""`) {
			found.kind = isUnusable
		}
	}
	return found
}

// locate follows a variable's path of keys down from a value.
func locate(document strictjson.Valid, in strictjson.Span, v *variable) (strictjson.Span, kind, error) {
	for _, key := range v.path {
		switch document[in.Start] {
		case '{':
		case 'n':
			return in, isNull, nil
		default:
			return in, isUnusable, nil
		}
		member, found, err := onlyMember(document, in, key, v.noTwins)
		if err != nil || !found {
			return in, isAbsent, err
		}
		in = member
	}
	return in, kindOf(document[in.Start]), nil
}

// onlyMember refuses a key that is repeated in any letter case: parsers differ on which one counts, and Go's ignores case.
func onlyMember(document strictjson.Valid, object strictjson.Span, wanted string, noTwins bool) (member strictjson.Span, found bool, err error) {
	count := 0
	for key, value := range document.Members(object) {
		switch {
		case string(key) == wanted:
			member, found = value, true
			count++
		case noTwins && inbound.Alike(string(key), wanted):
			return member, false, inbound.TwinOf("body", string(key), wanted)
		case inbound.AlikeInCase(string(key), wanted):
			count++
		}
	}
	if found && count > 1 {
		return member, false, inbound.Refuse("key %.80q is repeated in the body", wanted)
	}
	return member, found, nil
}

// kindOf goes by the first byte of a value.
func kindOf(first byte) kind {
	switch first {
	case 'n':
		return isNull
	case '"':
		return isText
	case 't', 'f':
		return isBoolean
	case '[':
		return isArray
	case '{':
		return isUnusable
	}
	return isNumber
}
