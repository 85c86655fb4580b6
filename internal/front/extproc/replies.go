package extproc

import (
	"slices"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	kind "github.com/envoyproxy/go-control-plane/envoy/type/v3"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// skipAll is shared, and never changes.
var skipAll = &filter.ProcessingMode{ResponseHeaderMode: filter.ProcessingMode_SKIP}

var bodyModes = [...]filter.ProcessingMode_BodySendMode{
	inbound.NoBody: filter.ProcessingMode_NONE, inbound.SomeBody: filter.ProcessingMode_BUFFERED_PARTIAL, inbound.WholeBody: filter.ProcessingMode_BUFFERED,
}

// answerMode asks for the answer's headers, and for as much of its body as is wanted.
// Trailers are asked for with it, or Envoy would pass unseen an answer that has them and no body.
func answerMode(sight inbound.Sight) *filter.ProcessingMode {
	mode := &filter.ProcessingMode{ResponseHeaderMode: filter.ProcessingMode_SEND, ResponseBodyMode: bodyModes[sight]}
	if sight != inbound.NoBody {
		mode.ResponseTrailerMode = filter.ProcessingMode_SEND
	}
	return mode
}

func requestHeadersReply(change *proc.CommonResponse, mode *filter.ProcessingMode) *proc.ProcessingResponse {
	return &proc.ProcessingResponse{ModeOverride: mode, Response: &proc.ProcessingResponse_RequestHeaders{RequestHeaders: &proc.HeadersResponse{Response: change}}}
}

func responseHeadersReply(change *proc.CommonResponse, sight inbound.Sight) *proc.ProcessingResponse {
	return &proc.ProcessingResponse{ModeOverride: answerMode(sight), Response: &proc.ProcessingResponse_ResponseHeaders{ResponseHeaders: &proc.HeadersResponse{Response: change}}}
}

func immediate(v *pep.Verdict) *proc.ProcessingResponse {
	return &proc.ProcessingResponse{Response: &proc.ProcessingResponse_ImmediateResponse{ImmediateResponse: &proc.ImmediateResponse{
		Status: &kind.HttpStatus{Code: kind.StatusCode(v.Status)}, Headers: mutation(nil, v.Headers, nil).GetHeaderMutation(), Body: []byte(v.Body), Details: "rppm",
	}}}
}

// mutation removes some headers, puts others in place of all of their names, and adds the last beside what is there.
// A name that is both removed and set goes, as on every front end, unless it is the length of a new body.
func mutation(remove []string, set, add []inbound.Header) *proc.CommonResponse {
	options := make([]*core.HeaderValueOption, 0, len(set)+len(add))
	put := func(h inbound.Header, beside bool) {
		option := &core.HeaderValueOption{Header: &core.HeaderValue{Key: h.Name, RawValue: []byte(h.Value)}}
		if beside {
			option.Append = wrapperspb.Bool(true) //nolint:staticcheck // this filter does not read append_action
		} else {
			option.AppendAction = core.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD
		}
		options = append(options, option)
	}
	for i, h := range set {
		if h.Name == "content-length" || !slices.Contains(remove, h.Name) {
			put(h, slices.ContainsFunc(set[:i], func(earlier inbound.Header) bool { return earlier.Name == h.Name }))
		}
	}
	for _, h := range add {
		put(h, true)
	}
	return &proc.CommonResponse{HeaderMutation: &proc.HeaderMutation{RemoveHeaders: remove, SetHeaders: options}}
}
