package wire

import "testing"

func TestSizeClassesFitAndWasteLittle(t *testing.T) {
	class, capacity := sizeClass(0)
	for capacity < largestPooled {
		least := capacity + 1
		next, nextCapacity := sizeClass(least)
		if next != class+1 || nextCapacity < least || nextCapacity-least > nextCapacity/5 {
			t.Fatalf("%d bytes get class %d of %d bytes, after class %d", least, next, nextCapacity, class)
		}
		class, capacity = next, nextCapacity
		if full, fullCapacity := sizeClass(capacity); full != class || fullCapacity != capacity {
			t.Fatalf("a buffer of class %d would be released to class %d", class, full)
		}
	}
	if class != classCount-1 || capacity != largestPooled {
		t.Fatalf("the last of %d classes is %d, of %d bytes", classCount, class, capacity)
	}
}

func TestBuffersHaveTheLengthAskedFor(t *testing.T) {
	for range 2 { // new, then reused
		for _, size := range []int{0, 1, 255, 256, 257, 5000, 1 << 20, largestPooled, largestPooled + 1} {
			b := GetBuffer(size)
			if len(b.B) != size {
				t.Errorf("asked for %d bytes, got %d", size, len(b.B))
			}
			b.B = b.B[:size/2]
			b.Release()
		}
	}
}

func TestForeignBuffersStayOutOfThePools(t *testing.T) {
	(*Buffer)(nil).Release()
	(&Buffer{B: make([]byte, 300)}).Release()
	if b := GetBuffer(320); len(b.B) != 320 || cap(b.B) != 320 {
		t.Errorf("got %d bytes of %d", len(b.B), cap(b.B))
	}
}

func TestCopyBufferJoinsItsParts(t *testing.T) {
	head := []byte("head")
	b := CopyBuffer(head, nil, []byte("body"))
	defer b.Release()
	clear(head)
	if string(b.B) != "headbody" {
		t.Errorf("got %q", b.B)
	}
}
