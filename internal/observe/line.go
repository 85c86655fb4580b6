package observe

import (
	"encoding/json"
	"strconv"
	"time"
)

// maxFieldBytes holds the longest entity, and cuts what a client can make as long as it likes.
const maxFieldBytes = 1280

// appendLine writes by hand because encoding/json would cost more than a cached decision.
func appendLine(line []byte, e *Event, took time.Duration) []byte {
	line = append(e.Start.UTC().AppendFormat(append(line, `{"time":"`...), time.RFC3339Nano), '"')
	line = appendField(line, "decision_id", e.ID)
	line = appendField(line, "answer_to", e.AnswerTo)
	line = appendField(line, "request_id", e.RequestID)
	line = appendField(line, "front_end", frontEndNames[e.FrontEnd])
	line = appendField(line, "method", e.Method)
	line = appendField(line, "path", e.Path)
	line = appendField(line, "operation", e.Operation)
	line = appendField(line, "subject", e.Subject)
	line = appendField(line, "object", e.Object)
	line = appendField(line, "action", e.Action)
	line = appendField(line, "outcome", e.Outcome.String())
	line = appendField(appendPrincipals(line, e.Principals), "decided_by", e.DecidedBy)
	line = appendChecks(line, e.Checks)
	line = strconv.AppendBool(append(line, `,"cache_hit":`...), e.CacheHit)
	line = appendField(line, "policy_digest", e.Digest)
	line = strconv.AppendInt(append(line, `,"duration_us":`...), took.Microseconds(), 10)
	if e.Narrowed != nil {
		line = strconv.AppendInt(append(line, `,"narrowed":`...), int64(*e.Narrowed), 10)
	}
	if e.Err != nil {
		line = appendField(line, "error", e.Err.Error())
	}
	if e.Monitor {
		line = append(line, `,"monitor":true`...)
	}
	if e.DryRun {
		line = append(line, `,"dry_run":true`...)
	}
	return append(line, "}\n"...)
}

func appendPrincipals(line []byte, principals []string) []byte {
	line = append(line, `,"principals":[`...)
	for i, principal := range principals {
		if i > 0 {
			line = append(line, ',')
		}
		line = appendString(line, principal)
	}
	return append(line, ']')
}

func appendField(line []byte, name, value string) []byte {
	if value == "" {
		return line
	}
	return appendString(append(append(append(line, `,"`...), name...), `":`...), value)
}

func appendString(line []byte, text string) []byte {
	text = text[:min(len(text), maxFieldBytes)]
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			quoted, _ := json.Marshal(text) // never fails for a string
			return append(line, quoted...)
		}
	}
	return append(append(append(line, '"'), text...), '"')
}
