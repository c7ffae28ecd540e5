package membership

// The messages of an inquiry, by which anybody learns of later generations.
const (
	questionSize = 1 + 8
	// NewsSize is the length of an answer that holds no generation.
	NewsSize = 1 + 8 + 8
	// An answer takes no further generation once it has this many bytes.
	answerBytes = 1 << 20
)

// News is what a replica claims of itself in an answer.
type News struct {
	Generation uint64 // its newest
	Certified  uint64 // it has the blocks up to here, with their certificates
}

// Question asks for the generations after a chain's.
func Question(c Chain) []byte { return appendNumbers([]byte{formatVersion}, c.Latest().Number) }

// Answer returns nil for what is no question.
func Answer(c Chain, certified uint64, question []byte) []byte {
	r, err := newReader("a question", question)
	if err != nil || len(question) != questionSize {
		return nil
	}
	answer := appendNumbers([]byte{formatVersion}, c.Latest().Number, certified)
	for known := r.number(); known < c.Latest().Number && len(answer) < answerBytes; known++ {
		answer = appendSized(answer, c.generations[known+1].Append(nil))
	}
	return answer
}

// ReadAnswer returns a chain that is longer by the generations which the answer
// proves, with their dealings. It believes nothing after the first that it does not.
func ReadAnswer(c Chain, answer []byte) (News, Chain) {
	r, err := newReader("an answer", answer)
	if err != nil {
		return News{}, c
	}
	news := News{Generation: r.number(), Certified: r.number()}
	for !r.failed && !r.rest.Empty() {
		g, err := DecodeGeneration(r.sized())
		if !r.need(err == nil && g.Dealings != nil) {
			break
		}
		if g.Number > c.Latest().Number { // else another answer was quicker
			c, err = c.Extend(g)
			r.need(err == nil)
		}
	}
	return news, c
}
