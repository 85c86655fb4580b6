package mcp

import (
	"encoding/json"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/strictjson"
)

func answerOf(contentType, text string) *inbound.Answer {
	return &inbound.Answer{Status: http.StatusOK, Headers: headersOf("content-type: " + contentType), Body: []byte(text)}
}

func event(text string) string { return "event: message\ndata: " + text + "\n\n" }

func result(text string) string { return rpc(`"id":7,"result":` + text) }

// judge returns "success", "doubt", or "failure" with its name.
func judge(c *call, answer *inbound.Answer) string {
	outcome := c.Outcome(nil, answer, func() (protocol.Reply, error) { return c.Read(answer) })
	names := map[protocol.Result]string{protocol.Succeeded: "success", protocol.Failed: "failure ", protocol.InDoubt: "doubt"}
	return strings.TrimSpace(names[outcome.Result] + outcome.Failure)
}

func encode(t *testing.T, c *call, answer *inbound.Answer, cut *protocol.Cut) string {
	t.Helper()
	return string(Must(Must(c.Read(answer))(t).Encode(cut))(t).Body)
}

// sameMessage compares two messages, each alone or in an event, whatever the order of their keys.
func sameMessage(t *testing.T, got, want string) {
	t.Helper()
	parts := func(text string) [3]any {
		start, end := strings.Index(text, "{"), strings.LastIndex(text, "}")+1
		var message map[string]any
		OK(t, json.Unmarshal([]byte(text[start:end]), &message))
		return [3]any{text[:start], message, text[end:]}
	}
	Equal(t, parts(got), parts(want))
}

func TestOnlyACompleteResultIsASuccess(t *testing.T) {
	for text, want := range map[string]string{
		result(`{}`): "success",
		result(`{"resultType":"complete","isError":false}`): "success",
		result(`{"isError":true}`):                          "failure is_error",
		result(`{"resultType":"input_required"}`):           "failure input_required",
		rpc(`"id":7,"error":{"code":-32602}`):               "failure error",

		result(`{"resultType":"task"}`):              "doubt",
		result(`{"task":{"taskId":"t"}}`):            "doubt",
		result(`{"resultType":"new"}`):               "doubt",
		result(`{"isError":"true"}`):                 "doubt",
		result(`{"isError":true,"isError":false}`):   "doubt",
		result(`{"is_error":true}`):                  "doubt",
		rpc(`"id":7,"error":{"code":-32000}`):        "doubt",
		rpc(`"id":7,"error":{"code":-32800}`):        "doubt",
		result(`null`):                               "doubt",
		rpc(`"id":7,"result":{},"error":{"code":1}`): "doubt",
		rpc(`"id":8,"result":{}`):                    "doubt",
		rpc(`"id":"7","error":{"code":1}`):           "doubt",
		rpc(`"id":7,"method":"ping"`):                "doubt",
		"[" + result(`{}`) + "]":                     "doubt",
	} {
		c := admit(t, toolCall)
		Equal(t, [3]string{text, judge(c, answerOf(jsonType, text)), judge(c, answerOf(eventStreamType, event(text)))}, [3]string{text, want, want})
	}
}

func TestAStatusAloneProvesNeitherSuccessNorThatNothingWasDone(t *testing.T) {
	for _, c := range []struct {
		status     int
		text, want string
	}{
		{http.StatusAccepted, "", "doubt"},
		{http.StatusBadRequest, result(`{}`), "doubt"},
		{http.StatusInternalServerError, rpc(`"id":7,"error":{"code":-32603}`), "doubt"},
		{http.StatusNotFound, rpc(`"id":null,"error":{"code":-32600}`), "failure"},
		{http.StatusBadRequest, rpc(`"id":7,"error":{"code":-32602}`), "failure error"},
	} {
		answer := answerOf(jsonType, c.text)
		answer.Status = c.status
		Equal(t, judge(admit(t, toolCall), answer), c.want)
	}
	Equal(t, judge(admit(t, rpc(`"method":"notifications/a"`)), &inbound.Answer{Status: http.StatusAccepted}), "success")
}

const crowdedStream = "\ufeffid: 1\ndata:\n\n: a comment\r\n" +
	`data: {"jsonrpc":"2.0","method":"notifications/message","params":{"data":"secret"}}` + "\r\n\r\n" +
	`data: {"jsonrpc":"2.0","id":7,"method":"ping"}` + "\r\r" +
	`data: {"jsonrpc":"2.0","id":8,"result":{"secret":1}}` + "\n\n" +
	"event: other\n" + `data: {"jsonrpc":"2.0","id":7,"result":{"secret":2}}` + "\n\n" +
	"id: 2\n" + `data:{"jsonrpc":"2.0","id":7,` + "\n" + `data: "result":{}}` + "\n\n" +
	`data: {"jsonrpc":"2.0","id":7,"result":{"secret":3}}` + "\n"

func TestOnlyTheResponseOfAStreamIsPassedOn(t *testing.T) {
	Equal(t, encode(t, admit(t, toolList), answerOf(eventStreamType, crowdedStream), nil), event(rpc(`"id":7, "result":{}`)))
}

func TestAStreamThatLeavesADoubtIsNotRead(t *testing.T) {
	response := event(result(`{}`))
	cut, packed := answerOf(eventStreamType, response), answerOf(eventStreamType, response)
	cut.BodyErr = errors.New("cut short")
	packed.Headers = append(packed.Headers, headersOf("content-encoding: br")...)
	unaffordable := answerOf(eventStreamType, response+strings.Repeat("\n", 1<<20))
	budget := &inbound.Budget{}
	for other := budget.NewClaim(); other.Grow(1<<10) == nil; {
		other = budget.NewClaim()
	}
	unaffordable.Claim = budget.NewClaim()
	for reason, answer := range map[string]*inbound.Answer{
		"two responses":           answerOf(eventStreamType, response+response),
		"no response":             answerOf(eventStreamType, strings.TrimSuffix(response, "\n")),
		"not JSON":                answerOf(eventStreamType, response+event("{")),
		"batches":                 answerOf(eventStreamType, response+event("[]")),
		"longer than":             answerOf(eventStreamType, response+strings.Repeat("\n", inbound.MaxAnswerBytes)),
		"cut short":               cut,
		"content encoding":        packed,
		inbound.ErrNoRoom.Error(): unaffordable,
	} {
		_, err := admit(t, toolList).Read(answer)
		Fails(t, err, reason)
	}
}

func TestAFilteredResultIsPrivateAndHasNoOtherCopyOfTheList(t *testing.T) {
	const private = `{"cacheScope":"private",`
	for _, c := range [][4]string{
		{toolList, "result.tools", `{"tools":[1,2],"cacheScope":"public"}`, private + `"tools":[2]}`},
		{toolCall, "result.content", `{"content":[1,2],"structuredContent":{"all":[1,2]}}`, private + `"content":[2]}`},
		{
			toolCall, "result.structuredContent.all", `{"content":[1,2],"structuredContent":{"all":[1,2]}}`,
			private + `"content":[{"type":"text","text":"{\"all\":[2]}"}],"structuredContent":{"all":[2]}}`,
		},
	} {
		request, cut := c[0], &protocol.Cut{Items: strings.Split(c[1], "."), Keep: []bool{false, true}}
		sameMessage(t, encode(t, admit(t, request), answerOf(jsonType, result(c[2])), cut), result(c[3]))
		sameMessage(t, encode(t, admit(t, request), answerOf(eventStreamType, event(result(c[2]))), cut), event(result(c[3])))
	}
}

func TestAResultThatIsNotCompleteGetsPastNoFilter(t *testing.T) {
	for _, resultType := range []string{"task", "input_required"} {
		reply := Must(admit(t, toolList).Read(answerOf(jsonType, result(`{"tools":[],"resultType":"`+resultType+`"}`))))(t)
		Equal(t, reply.IsError(), false)
		_, err := reply.Encode(&protocol.Cut{Items: []string{"result", "tools"}})
		Fails(t, err, "not complete")
	}
}

func TestOnlyTheResponseToAnAliasCountsAndItGetsTheClientsID(t *testing.T) {
	c, other := admit(t, toolList), admit(t, toolList)
	forwarded := c.Forward(strictjson.Valid(toolCall), false)
	alias := string(find(forwarded, "id"))
	sameMessage(t, string(forwarded), strings.Replace(toolCall, "7", alias, 1))
	Lacks(t, string(other.Forward(nil, false)), alias)

	response, failure := rpc(`"id":`+alias+`,"result":{}`), rpc(`"id":7,"error":{"code":1}`)
	Equal(t, judge(c, answerOf(jsonType, failure)), "doubt")
	sameMessage(t, encode(t, c, answerOf(jsonType, response), nil), result(`{}`))
	sameMessage(t, encode(t, c, answerOf(eventStreamType, event(failure)+event(response)), nil), event(result(`{}`)))
	Equal(t, c.Restore([]byte(failure)), nil)
	Equal(t, admit(t, rpc(`"method":"notifications/a"`)).Forward(nil, false), nil)
}

var lineBreak = regexp.MustCompile("\r\n|\r|\n")

// slowEvents reads a stream in another way than messageEvents does: block by block.
func slowEvents(stream string) (messages []string) {
	lines := lineBreak.Split(strings.TrimPrefix(stream, "\ufeff"), -1)
	fields := map[string][]string{}
	for _, line := range lines[:len(lines)-1] {
		if line != "" {
			name, value, _ := strings.Cut(line, ":")
			fields[name] = append(fields[name], strings.TrimPrefix(value, " "))
			continue
		}
		types := append([]string{""}, fields["event"]...)
		last, data := types[len(types)-1], strings.Join(fields["data"], "\n")
		if data != "" && (last == "" || last == "message") {
			messages = append(messages, data)
		}
		clear(fields)
	}
	return messages
}

func FuzzEventStream(f *testing.F) {
	f.Add(crowdedStream)
	f.Add(event(result(`{"isError":true}`)) + "data\ndata\n\n")
	f.Add(event(rpc(`"id":7,"error":{"code":1}`)))
	f.Fuzz(func(t *testing.T, stream string) {
		var messages []string
		for data := range messageEvents([]byte(stream)) {
			messages = append(messages, string(data))
		}
		Equal(t, messages, slowEvents(stream))

		c, answer := admit(t, toolCall), answerOf(eventStreamType, stream)
		reply, err := c.Read(answer)
		if err != nil {
			Equal(t, judge(c, answer), "doubt")
			return
		}
		// The client gets one event, which says what we judged.
		passed := encode(t, c, answer, nil)
		Equal(t, slowEvents(passed), []string{strings.ReplaceAll(string(reply.Document().Valid), "\n", " ")})
		Equal(t, judge(c, answerOf(eventStreamType, passed)), judge(c, answer))
	})
}
