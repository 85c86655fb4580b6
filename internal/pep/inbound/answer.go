package inbound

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

// A Sight is how much of the body of the backend's answer a route wants.
type Sight uint8

// The sights.
const (
	NoBody Sight = iota
	// SomeBody wants the body if that is short enough. A longer one passes unread.
	SomeBody
	// WholeBody lets no byte pass that was not read.
	WholeBody
)

// An Answer is the backend's, as a front end sees it.
type Answer struct {
	Status int
	// Headers has an entry for each occurrence.
	Headers []Header
	Body    []byte
	// Cut says that Body is only a part, or that the front end could not get it.
	Cut bool
}

// Header is as for a Request.
func (a *Answer) Header(name string) (value string, count int) {
	for _, h := range a.Headers {
		if h.Name == name {
			if count++; count == 1 {
				value = h.Value
			}
		}
	}
	return value, count
}
