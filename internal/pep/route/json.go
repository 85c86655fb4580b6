package route

import (
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

var errNotJSON = inbound.Refuse("the body must be JSON in UTF-8, and its content type must say so")

// readJSON checks the body once. It leaves vs.body nil if there is none.
func (vs *values) readJSON() error {
	if vs.body != nil || !vs.request.MayHaveBody() {
		return nil
	}
	// One text can be both JSON and a form, with different values in each.
	mediaType, _, err := vs.request.BodyType()
	if err != nil || !inbound.IsJSON(mediaType) {
		return errNotJSON
	}
	data, err := vs.request.WholeBody()
	if err != nil {
		return err
	}
	vs.body, err = strictjson.CheckStrictly(data)
	return inbound.AsRefusal(err)
}

func (vs *values) fromBody(v *variable) (value, error) {
	if err := vs.readJSON(); err != nil || vs.body == nil {
		return value{}, err
	}
	return vs.fromJSON(vs.body.Root(), v)
}

func (vs *values) fromJSON(in strictjson.Span, v *variable) (value, error) {
	at, kind, err := locate(vs.body, in, v)
	found := value{kind: kind}
	switch kind {
	case isBoolean:
		found.text = string(vs.body[at.Start:at.End])
	case isText, isNumber:
		found.text = vs.body.Text(at)
		if found.text == "" && at.End-at.Start > len(`""`) {
			found.kind = isUnusable
		}
	default:
		return found, err
	}
	return found, inbound.CheckLoss(vs.request.LossyBody, found.text)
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
