// Package protocol has the three things in which plain HTTP, gRPC and MCP differ: how a body becomes values,
// what success is, and how the sidecar's own answer is written.
//
// Every protocol shows its bodies as JSON, so that a route's keys work alike for all, and no front end asks which one it carries.
package protocol

import (
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// A Protocol is that of one route. It never changes.
type Protocol interface {
	Traits() *Traits
	// Field describes a path of keys, which looks through lists. The empty path is the body itself.
	// It fails if no body can have that path, or if bodies cannot be read at all.
	Field(side Side, path []string) (Field, error)
	// Start returns what one request and its answer go through. It reads nothing.
	Start() Call
}

// Traits are what the keys of a route must know of its protocol.
type Traits struct {
	// Name is the value of the key protocol. It is empty for plain HTTP.
	Name string
	// OwnKeys are accepted in a closed body, as if they were listed.
	OwnKeys []string
	// OwnObjects are accepted there too, but with no key that the route does not account for.
	OwnObjects []string
	// Failures are the words that withdraw_on takes. If there are none, it takes HTTP statuses, as on_success.status then does.
	Failures []string
	// SuccessNeed is as much of an answer as it takes to tell its outcome, if the headers never do.
	SuccessNeed inbound.Need
	// OmitsEmptyLists says that a reply has no key for an empty list.
	OmitsEmptyLists bool
	// OnlyRefuses says that the sidecar cannot give a success in the backend's place.
	OnlyRefuses bool
	// GovernsPath gives the protocol every request to a route's path, whatever its method. Admit then reads the body.
	GovernsPath bool
}

// A Side is the request or the answer.
type Side uint8

// The sides.
const (
	InRequest Side = iota
	InAnswer
)

// A Field is what a protocol knows of a place in a body. The zero Field is for one that has no schema.
type Field struct {
	// Default is what the field reads as if it is not set, or nil.
	Default strictjson.Valid
	// HasPresence says that a service can tell that default from one that was set.
	HasPresence bool
	// Shape is what the field holds.
	Shape Shape
	// Caveat, if set, says why a route must not read the field.
	Caveat string
}

// A Shape is the kind of thing that a field holds.
type Shape uint8

// The shapes.
const (
	AnyShape Shape = iota
	Scalar
	Object
	List
)

// A Call is one request and its answer. Its errors about the request are refusals, as by [inbound.Refuse].
type Call interface {
	// Admit comes first, once the credential is known to be good. It refuses a request that is not of the protocol.
	Admit(r *inbound.Request) (Admission, error)
	// Operation names for the log what the request asks for, where its path does not. It has no argument, and is empty before Admit.
	Operation() string
	// Body returns what the request's body states, and no defaults. A value that is stated twice has its key twice. It is nil for no body.
	Body(r *inbound.Request) (strictjson.Valid, error)
	// ForRego returns the body with its defaults. It is nil if Rego is to parse the body as it stands.
	ForRego(r *inbound.Request) (strictjson.Valid, error)

	// Look says what an answer's headers show.
	Look(r *inbound.Request, answer *inbound.Answer) Head
	// Read reads an answer's body, as Body does a request's.
	Read(answer *inbound.Answer) (Reply, error)
	// Outcome judges an answer that is known to be the backend's. read is Read, made only once.
	Outcome(r *inbound.Request, answer *inbound.Answer, read func() (Reply, error)) Outcome

	// Refuse writes a refusal. It may come before Admit, and then must not read the body. It returns nil if that of plain HTTP is right.
	Refuse(r *inbound.Request, refusal Refusal) *Response
	// Succeed writes a success in the backend's place. body may be nil. It returns nil if that of plain HTTP is right.
	Succeed(body strictjson.Valid) *Response
}

// A Forwarder is a Call that must change its request before it can believe the answer. Its Reply's Encode undoes the change.
type Forwarder interface {
	// Forward returns the body that the backend is to get, or nil for no change. body is nil, unless the route has rewritten it.
	// A scenario states its answer beforehand, so in a rehearsal nothing is left to chance.
	Forward(body strictjson.Valid, isRehearsal bool) strictjson.Valid
	// Restore undoes the change in a body that Read refuses. It returns nil if the body shows no trace of it.
	Restore(body []byte) *Encoded
}

// An Admission is what a request of the protocol needs next.
type Admission uint8

// The admissions.
const (
	NeedsRoute Admission = iota
	// NeedsNothing is for the protocol's own housekeeping. A route that selects it by name still decides it.
	NeedsNothing
)

// A Head is what an answer's headers show.
type Head struct {
	// IsError says that the answer reports a failure and has no content, so there is nothing to filter or check.
	IsError bool
	// IsNotFound says that this failure is the one by which a service reports a missing object.
	IsNotFound bool
	// IsReadable is false of a body that Read would refuse anyway. Nobody waits for the end of such a body.
	IsReadable bool
	// OutcomeNeed is how much of this answer Outcome needs.
	OutcomeNeed inbound.Need
}

// A Reply is the body of an answer, read.
type Reply interface {
	// Document is what response.body and a filter's items are found in. It is the zero Document if the answer has no message.
	Document() inbound.Document
	// IsError is as in Head, for a failure that only the body shows.
	IsError() bool
	// Encode returns what the client is to get, less what cut removes. With a nil cut it may return nil, for the answer as it came.
	Encode(cut *Cut) (*Encoded, error)
}

// A Cut is what a filter removes from a reply.
type Cut struct {
	// Items is the path of keys to the list, and Keep says of each of its elements whether it stays. A missing list has none.
	Items []string
	Keep  []bool
	// OmitEmpty removes the key of a list that is left empty.
	OmitEmpty bool
	// Drop has the paths of other keys to remove.
	Drop [][]string
}

// Encoded is a body that takes the place of an answer's. It is under no Content-Encoding.
type Encoded struct {
	Body []byte
	// EndsInTrailers keeps the answer's trailers, and leaves out Content-Length.
	EndsInTrailers bool
}

// An Outcome is what the backend's answer says of the request.
type Outcome struct {
	Result Result
	// Failure goes with Failed. It is one of the protocol's Failures, or the HTTP status, or empty.
	Failure string
	// Doubt goes with InDoubt, and gives the reason.
	Doubt error
}

// A Result is the kind of an Outcome.
type Result uint8

// The results.
const (
	InDoubt Result = iota
	Succeeded
	Failed
)

// A Refusal is an error of the sidecar's own.
type Refusal struct {
	// Status is what plain HTTP would give.
	Status int
	// DecisionID and Detail may be empty. Detail is for the client, and may quote its request.
	DecisionID, Detail string
	// Failure is set if the refusal stands in for that failure of the backend, whose content the client must not see.
	Failure string
}

// A Response is an answer of the sidecar's own.
type Response struct {
	Status int
	// GateStatus is for a proxy that takes 200 for "let it through". It is a 4xx or a 5xx.
	GateStatus int
	Headers    []inbound.Header
	Body       string
}
