package route

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/pep/protocol/grpcproto"
	"github.com/rppm/rppm/internal/pep/protocol/mcp"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// compileProtocol leaves the route with plain HTTP after a problem.
func (c compiler) compileProtocol(field string, spec *settings.Route, descriptors *grpcproto.Descriptors) {
	var err error
	c.protocol = protocol.HTTP
	chosen := protocol.HTTP
	switch spec.Protocol {
	case "":
		return
	case "grpc":
		chosen, err = descriptors.Protocol(c.pattern.literalPath())
	case "mcp":
		chosen = mcp.Protocol
	default:
		err = fmt.Errorf("protocol is grpc or mcp, not %.40q", spec.Protocol)
	}
	if err != nil {
		c.problems.Add(field, err)
		return
	}
	c.protocol = chosen
	if method := c.pattern.method; method != "" && method != http.MethodPost {
		c.problems.Addf(field, "every call of %s is a POST, so the pattern cannot have the method %s", spec.Protocol, method)
	}
	// MCP would pass housekeeping to every path below. A gRPC path has two segments, and only a service has anything below it.
	if c.pattern.takesRest() && (chosen.Traits().GovernsPath || len(c.pattern.parts) > 2) {
		c.problems.Addf(field, "this pattern takes the paths below it, which no call of %s has; for a path that ends in a slash, write /{$}",
			spec.Protocol)
	}
	if chosen.Traits().OnlyRefuses && (spec.Answer != 0 || spec.Narrow != nil) {
		c.problems.Addf(field, "a proxy cannot give a successful reply of %s in the service's place, so the route takes no answer or narrow",
			spec.Protocol)
	}
}

// literalPath is empty for a pattern with a variable.
func (p *pattern) literalPath() string {
	var path strings.Builder
	for _, part := range p.parts {
		if part.wild {
			return ""
		}
		path.WriteString("/" + part.literal)
	}
	return path.String()
}

// A bodyPath says where a value stands in a request's or an answer's body.
type bodyPath struct {
	side protocol.Side
	// list leads to the list, if the value is one of item. keys lead on from there.
	list, keys []string
	// inUnsetMessage says that one of the keys before the last is absent too.
	inUnsetMessage bool
}

// absentAt returns the path of a variable that a body lacks.
func absentAt(side protocol.Side, body strictjson.Valid, in strictjson.Span, list []string, v *variable) bodyPath {
	_, parent, _ := locate(body, in, &variable{path: v.path[:max(0, len(v.path)-1)]}) // the whole path had no fault
	return bodyPath{side: side, list: list, keys: v.path, inUnsetMessage: parent == isAbsent}
}

func (p bodyPath) field(of protocol.Protocol) (protocol.Field, error) {
	return of.Field(p.side, slices.Concat(p.list, p.keys))
}

// checkFields holds all that the route reads and lists to its protocol's schema.
func (c compiler) checkFields(field string, spec *settings.Route) {
	name := c.protocol.Traits().Name
	if name == "" {
		return
	}
	var found problem.List
	for _, r := range *c.scope.reads {
		if r.source == fromForm {
			found.Addf(field, "a call of %s has no form, so {%s} has no value", name, r.name)
		}
		if at, inBody := c.pathOf(r); inBody {
			c.checkField(field, "{"+r.name+"}", at, r.purpose == toList, &found)
		}
	}
	if f := c.answering.Filter; f != nil {
		c.checkField(field+".filter.items", "the list", bodyPath{side: protocol.InAnswer, keys: f.Items}, true, &found)
		for _, path := range f.DropFields {
			_, err := c.protocol.Field(protocol.InAnswer, path)
			found.Add(field+".filter.drop", err)
		}
	}
	for _, key := range c.answering.absent {
		_, err := c.protocol.Field(protocol.InAnswer, key.path)
		found.Add(field+".on_success.absent", err)
	}
	c.checkListed(field, spec, &found)
	*c.problems = append(*c.problems, slices.Compact(found)...)
}

// checkListed leaves the top level's keys alone, as those are for many kinds of message.
func (c compiler) checkListed(field string, spec *settings.Route, found *problem.List) {
	if _, err := c.protocol.Field(protocol.InRequest, nil); err != nil && c.accept.body.closed {
		found.Addf(field, "accept closes the body, but %v; open it with accept: {body: any}", err)
		return
	}
	if own := spec.Accept; own != nil && own.Body != nil && c.accept.body.closed {
		for _, key := range own.Body.List {
			_, err := c.protocol.Field(protocol.InRequest, strings.Split(key, "."))
			found.Add(field+".accept.body", err)
		}
	}
}

func (c compiler) pathOf(r read) (at bodyPath, inBody bool) {
	switch {
	case r.source == fromBody:
		return bodyPath{side: protocol.InRequest, keys: r.path}, true
	case r.source == fromResponseBody:
		return bodyPath{side: protocol.InAnswer, keys: r.path}, true
	case r.source != fromItem:
	case r.entry.hasList():
		at, inBody = c.pathOf(read{variable: *r.entry.list})
		return bodyPath{side: at.side, list: at.keys, keys: r.path}, inBody
	case r.purpose == toUse && c.answering.Filter != nil:
		return bodyPath{side: protocol.InAnswer, list: c.answering.Filter.Items, keys: r.path}, true
	}
	return bodyPath{}, false
}

func (c compiler) checkField(field, what string, at bodyPath, wantsList bool, found *problem.List) {
	whole, err := at.field(c.protocol)
	if err != nil {
		found.Addf(field, "%s cannot be read: %v", what, err)
		return
	}
	if whole.Caveat != "" {
		found.Addf(field, "%s names no object: %s", what, whole.Caveat)
	}
	for end := 1; end < len(at.keys); end++ {
		onTheWay, _ := bodyPath{side: at.side, list: at.list, keys: at.keys[:end]}.field(c.protocol) // the whole path is valid
		if onTheWay.Shape == protocol.List {
			found.Addf(field, "%s lies inside the list %s; go through that with each", what, at.keys[end-1])
			return
		}
	}
	isElement := len(at.list) > 0 && len(at.keys) == 0
	switch {
	case whole.Shape == protocol.AnyShape || isElement:
	case wantsList && whole.Shape != protocol.List:
		found.Addf(field, "%s is not a repeated field", what)
	case !wantsList && whole.Shape != protocol.Scalar:
		found.Addf(field, "%s is a list or a message, and not one value", what)
	}
}

// defaultAt returns what a field that is not set reads as. With asSent, it gives no default that the service can tell from a value.
func defaultAt(p protocol.Protocol, at bodyPath, asSent bool) value {
	field, _ := at.field(p) // an unknown field has no default
	switch {
	case field.Default == nil:
	case asSent && (field.HasPresence || at.inUnsetMessage):
	case at.side == protocol.InAnswer && at.inUnsetMessage: // a reply with no document has not made the document 0
	default:
		return valueAt(field.Default, strictjson.Span{End: len(field.Default)})
	}
	return value{}
}
