"""The de-bleeding and separation methods. Private: `kamscale` exports what users call."""
