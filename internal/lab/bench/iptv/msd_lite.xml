<?xml version="1.0" encoding="utf-8"?>
<!-- Sizes are in KiB. The ring holds a whole group of pictures, so that a viewer need not wait for a key frame. -->
<msd>
	<log><level>3</level></log>
	<threadPool><threadsCountMax>1</threadsCountMax><fBindToCPU>no</fBindToCPU></threadPool>
	<HTTP>
		<bindList><bind><address>LISTEN</address></bind></bindList>
		<hostnameList><hostname>*</hostname></hostnameList>
	</HTTP>
	<hubProfileList><hubProfile>
		<fDropSlowClients>no</fDropSlowClients>
		<fSocketTCPNoDelay>yes</fSocketTCPNoDelay>
		<fSocketTCPNoPush>yes</fSocketTCPNoPush>
		<precache>2560</precache>
		<ringBufSize>8192</ringBufSize>
		<skt><sndBuf>512</sndBuf><sndLoWatermark>64</sndLoWatermark></skt>
	</hubProfile></hubProfileList>
	<sourceProfileList><sourceProfile>
		<skt><rcvBuf>2048</rcvBuf><rcvLoWatermark>48</rcvLoWatermark><rcvTimeout>5</rcvTimeout></skt>
		<multicast><ifName>INTERFACE</ifName></multicast>
	</sourceProfile></sourceProfileList>
</msd>
