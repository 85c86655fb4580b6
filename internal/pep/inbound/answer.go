package inbound

import (
	"slices"
	"strings"
)

// A Reach is how far a front end can go with a request, beyond letting it through.
type Reach uint8

// The reaches. Each includes those before it.
const (
	// Gate can only let a request through or refuse it.
	Gate Reach = iota
	// Reply can also give the client a success in the backend's place.
	Reply
	// Follow can also see and change the backend's answer.
	Follow
)

// A Need is how much of an answer the sidecar must see.
type Need uint8

// The needs, from the least to the most.
const (
	// NeedHeaders lets the body pass unread.
	NeedHeaders Need = iota
	// NeedTrailers lets the headers and the body pass as they come, and keeps back only the trailers.
	NeedTrailers
	// NeedShortBody wants the body if that is short enough. A longer one passes unread.
	NeedShortBody
	// NeedWholeBody lets no byte pass that was not read.
	NeedWholeBody
)

// An Origin is who made an answer, as far as the front end can prove it.
type Origin uint8

// The origins.
const (
	// Unproven may be the proxy's own answer, and the backend may have the request all the same.
	Unproven Origin = iota
	// FromBackend is the backend's answer to this very request.
	FromBackend
	// BeforeSending is the proxy's own answer, given without sending the request on.
	BeforeSending
)

// An Answer is what a front end was given for the client, after a request went through.
type Answer struct {
	Origin Origin
	// Details are the proxy's own words on the origin, for the log.
	Details string
	// Retried says that the proxy tried the request before. This answer tells nothing of those attempts.
	Retried bool

	Status int
	// Headers and Trailers have an entry for each occurrence.
	Headers, Trailers []Header

	Body []byte
	// BodyErr, if set, says why Body is only a part, or is missing.
	BodyErr error
	// Claim pays for Body, and for whatever is made of it. The front end releases it.
	Claim Claim
}

// Header is as for a Request.
func (a *Answer) Header(name string) (value string, count int) { return findHeader(a.Headers, name) }

func findHeader(headers []Header, name string) (value string, count int) {
	for _, h := range headers {
		if h.Name != name {
			continue
		}
		count++
		if count == 1 {
			value = h.Value
		}
	}
	return value, count
}

const grpcStatus = "grpc-status"

// IsRPC reports whether the headers of a request or an answer are those of a protocol that sends
// its errors under the status 200: gRPC, gRPC-Web, or a stream of Connect.
func IsRPC(headers []Header) bool {
	return slices.ContainsFunc(headers, func(h Header) bool {
		if h.Name != "content-type" {
			return h.Name == grpcStatus
		}
		mediaType := strings.ToLower(h.Value)
		return strings.HasPrefix(mediaType, "application/grpc") || strings.HasPrefix(mediaType, "application/connect+")
	})
}

// GRPCStatus returns the status of a call, and how often the answer states it.
// A call that fails at once states it in the headers, and any other in the trailers.
func (a *Answer) GRPCStatus() (status string, count int) {
	inHeaders, headerCount := findHeader(a.Headers, grpcStatus)
	inTrailers, trailerCount := findHeader(a.Trailers, grpcStatus)
	return inHeaders + inTrailers, headerCount + trailerCount
}
